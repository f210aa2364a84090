"""A call like an earlier one skips the checks, but never one that differs in what they look at."""

import gc
import re
import tracemalloc

import numpy as np
import pytest

import gpumorph as gm
from gpumorph import caches
from gpumorph.backend.cpu import threads
from gpumorph.backend.reference.filters import repeats
from gpumorph.calls import cache, checks
from tests.support import definition, process, samples
from tests.support.samples import assert_same


def test_a_repeated_call_is_not_checked_again(monkeypatch, backend):
    first, second = (samples.image((9, 11), seed=seed) for seed in (1, 2))
    options = {"axes": (0, 1), "backend": backend}
    gm.opening(first, np.eye(3), **options)
    monkeypatch.delattr(checks, "axes")
    assert_same(
        gm.opening(second, np.eye(3), **options), definition.opening(second, gm.line(3, 135))
    )


def test_equal_values_of_a_refused_type_are_still_refused():
    image = samples.image((9, 11))
    gm.erode(image, iterations=1, axes=(0, 1))
    for options in (
        {"iterations": True, "axes": (0, 1)},
        {"iterations": 1.0, "axes": (0, 1)},
        {"iterations": 1, "axes": (0, 1.0)},
    ):
        with pytest.raises(TypeError, match="must be an integer"):
            gm.erode(image, **options)


def test_each_change_gets_its_own_plan():
    image, mask = samples.image((12, 12), "u2"), np.eye(3)
    for varied in (image, image.T, image.view("i2"), image.astype(">u2"), image.reshape(8, 18)):
        for _ in range(2):
            mask[0, 2] = not mask[0, 2]
            expected = definition.erode(varied.astype(varied.dtype.name), gm.Footprint(mask))
            assert_same(gm.erode(varied, mask), expected.astype(varied.dtype))
    gm.infimum(image, image)
    with pytest.raises(ValueError, match="must have the shape"):
        gm.infimum(image, image[:5])


def test_empty_images_indices_and_out_come_back_alike_each_time():
    mask = samples.image((5, 7), bool)
    outs = [np.zeros_like(mask), np.zeros_like(mask)]
    for out in outs:
        assert gm.erode(mask[:0]).shape == (0, 7)
        assert gm.distance_transform(mask, return_indices=True)[1].shape == (2, 5, 7)
        assert gm.erode(mask, out=out) is out


def test_the_default_backend_is_followed(monkeypatch):
    used, by_numpy, by_kernel = [], repeats.run, threads.run
    monkeypatch.setattr(repeats, "run", lambda *a: used.append("reference") or by_numpy(*a))
    monkeypatch.setattr(threads, "run", lambda *a, **k: used.append("cpu") or by_kernel(*a, **k))
    for name in ("cpu", "reference", "cpu"):
        with gm.config(backend=name):
            gm.dilate(np.zeros(3))
    assert used == ["cpu", "reference", "cpu"]


BOUND = 2**18
ONE_CALL = 2**20  # the most that any of the heavy calls keeps
PLANE = np.random.default_rng(0).random((130, 140))
STRIP = PLANE[:2].copy()
HEAVY_CALLS = {
    "disks": lambda n: gm.erode(PLANE, gm.disk(35 + n)),
    "arrays as options": lambda n: gm.erode(STRIP, np.full((150, 150), n + 1.0)),
    "heights": lambda n: gm.erode(
        STRIP, gm.Footprint(np.ones((99, 99)), None, n + PLANE[:99, :99])
    ),
    "medians": lambda n: gm.median_filter(STRIP, gm.box(150 + n, 150), mode="wrap"),
}


def start_empty(bound, monkeypatch):
    for each in caches._ledger.caches:
        each.cache_clear()
    monkeypatch.setattr(caches, "_MOST_BYTES", bound)


@pytest.mark.parametrize("is_kept", [True, False])
@pytest.mark.parametrize("name", HEAVY_CALLS)
def test_the_caches_are_bounded_in_bytes(name, is_kept, monkeypatch):
    start_empty(BOUND, monkeypatch)
    if not is_kept:
        monkeypatch.setattr(cache, "_MAX_CELLS", 0)
    HEAVY_CALLS[name](0)  # Loading the kernels is not what is measured.
    tracemalloc.start()
    try:
        for n in range(1, 21):
            HEAVY_CALLS[name](n)
        gc.collect()
        kept_bytes, _ = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert kept_bytes < BOUND + ONE_CALL


def test_a_job_beyond_the_bound_is_kept_while_it_is_repeated(monkeypatch):
    monkeypatch.setattr(caches, "_MOST_BYTES", 0)
    expected = gm.erode(PLANE, gm.disk(41))
    gm.erode(PLANE, gm.disk(41))
    monkeypatch.delattr(checks, "axes")
    assert_same(gm.erode(PLANE, gm.disk(41)), expected)


def test_what_jobs_share_counts_once(monkeypatch):
    start_empty(2**20, monkeypatch)
    footprint = gm.Footprint(np.pad([[1, 0, 1]], 200))
    for _ in range(2):
        for cval in range(12):
            gm.erode(PLANE, footprint, mode="constant", cval=cval)
        monkeypatch.delattr(checks, "axes", raising=False)


def test_no_cache_of_steps_escapes_the_bound():
    escaping = re.compile(r"^@functools\.(lru_)?cache.*\ndef \w+\(\s*(step|plan|window):", re.M)
    for path in (process.ROOT / "gpumorph").rglob("*.py"):
        assert not escaping.search(path.read_text()), path
