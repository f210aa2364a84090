"""Rank filters against their definition, SciPy and the laws."""

import threading

import numpy as np
import pytest
from scipy import ndimage

import gpumorph as gm
from gpumorph.backend.cpu import threads
from gpumorph.backend.cpu.ranks import sliding
from gpumorph.planning.ranks.quantile import NETWORKS
from tests.support import optional, samples
from tests.support.samples import DTYPES, MODES, assert_same


def by_definition(image, q, footprint, mode="ignore", cval=0, nan_policy="propagate"):
    far = max(footprint.shape)
    names = {"ignore": "constant", "nearest": "edge", "reflect": "symmetric", "mirror": "reflect"}
    seen = np.pad(1 + np.arange(image.size).reshape(image.shape), far, names.get(mode, mode))
    pixels = [None if mode == "ignore" else image.dtype.type(cval), *image.ravel()]
    cells = np.argwhere(np.asarray(footprint)) - footprint.origin + far
    result = gm.erode(image, footprint, mode=mode, cval=cval, nan_policy=nan_policy)
    for at in np.ndindex(image.shape):
        values = [pixels[n] for n in seen[tuple((cells + at).T)] if pixels[n] is not None]
        numbers = sorted(value for value in values if value == value)
        if numbers and (nan_policy == "omit" or len(numbers) == len(values)):
            result[at] = numbers[min(int(q * len(numbers)), len(numbers) - 1)]
    return result


AWAY = gm.Footprint([[1, 1, 0, 0], [1, 0, 0, 0]], (1, 3))
WINDOWS = [gm.box(3, 3), AWAY, gm.disk(2), gm.box(6, 9), samples.footprint((9, 12), 1, 0.6)]


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("nan_policy", ["propagate", "omit"])
def test_every_border_and_nan(mode, nan_policy, backend):
    options = {
        "mode": mode,
        "cval": np.nan if nan_policy == "omit" else 2,
        "nan_policy": nan_policy,
    }
    for footprint, q, nan in zip(WINDOWS, (0.5, 1, 0.3, 0.5, 0.9), (0.7, *[0.02] * 4), strict=True):
        image = samples.image((11, 37), "f4", nan=nan)
        found = gm.quantile_filter(image, q, footprint, backend=backend, **options)
        assert_same(found, by_definition(image, q, footprint, **options))


@pytest.mark.parametrize("dtype", DTYPES, ids=str)
def test_every_dtype(dtype, backend):
    image = samples.image((9, 70), dtype, nan=0.01)
    for footprint in (gm.box(3, 3), AWAY, gm.box(7, 9)):
        found = gm.median_filter(image, footprint, backend=backend)
        assert_same(found, by_definition(image, 0.5, footprint))


@pytest.mark.parametrize("size", [*NETWORKS, 50])
def test_every_rank_of_each_network(size, backend):
    signal = samples.image((300,), "i2")
    for rank in range(0, size, 1 + size // 8 * (backend == "cuda")):
        found = gm.quantile_filter(
            signal, (rank + 0.5) / size, gm.box(size), mode="wrap", backend=backend
        )
        assert_same(found, ndimage.rank_filter(signal, rank, size, mode="wrap"))


@pytest.mark.parametrize(
    ("shape", "sizes"),
    [
        ((150, 290), (5, 5)),
        ((90, 140), (15, 13)),
        ((70, 80, 3), (3, 3, 1)),
        ((40, 50, 3), (9, 9, 1)),
        ((2, 300, 3), (1, 61, 1)),
        ((3, 40, 50), (1, 8, 9)),
        ((14, 20, 70), (3, 3, 3)),
        ((14, 20, 25), (5, 4, 5)),
        ((4, 5, 6, 7), (3, 2, 3, 3)),
        ((9000,), (301,)),
        ((20, 30), (101, 91)),
    ],
    ids=str,
)
def test_tiles_and_chunks_as_scipy(shape, sizes, backend):
    for image in (samples.image(shape, "u2"), np.random.default_rng(0).standard_normal(shape)):
        expected = ndimage.median_filter(image, sizes, mode="nearest")
        options = {"mode": "nearest", "backend": backend}
        assert_same(gm.median_filter(image, gm.box(sizes), **options), expected)
    for chunked in optional.in_chunks(image, (-(-shape[0] // 2), *shape[1:])):
        assert_same(gm.median_filter(chunked, gm.box(sizes), **options).compute(), expected)


@pytest.mark.parametrize("footprint", [gm.disk(5.5), gm.box(3, 41), gm.box(159, 21), gm.diamond(6)])
def test_whole_rows_of_windows(footprint):
    for image in (samples.terrain((2, 70, 90)), samples.image((1, 50, 60), "i8")):
        expected = gm.quantile_filter(
            image, 0.7, footprint, axes=(1, 2), mode="wrap", backend="reference"
        )
        assert_same(gm.quantile_filter(image, 0.7, footprint, axes=(1, 2), mode="wrap"), expected)


def test_large_images_on_threads_and_transposed():
    for shape, axes in (((700, 900), None), ((300, 400, 3), (0, 1)), ((5000, 6, 5), (1, 2))):
        image = samples.image(shape, "f4", nan=1e-4)
        for footprint in (gm.box(3, 3), gm.disk(5)):
            found = gm.quantile_filter(image, 0, footprint, axes=axes)
            assert_same(found, gm.erode(image, footprint, axes=axes))
            found = gm.quantile_filter(image, 1, footprint, axes=axes)
            assert_same(found, gm.dilate(image, footprint, axes=axes))


@pytest.mark.parametrize("mode", MODES)
def test_a_signal_shorter_than_the_window(mode, backend):
    for signal in (np.array([7]), np.array([7, 2])):
        found = gm.median_filter(signal, gm.box(5), mode=mode, backend=backend)
        assert_same(found, by_definition(signal, 0.5, gm.box(5), mode))


def test_a_huge_window_that_ignores_the_border_is_the_image(backend):
    image = samples.image((5, 7), "u1")
    assert (
        gm.median_filter(image, gm.box(10**9, 10**9), backend=backend) == np.median(image)
    ).all()


@pytest.mark.parametrize(
    ("q", "footprint", "error", "message"),
    [
        (1.01, None, ValueError, "from 0 to 1"),
        (-1, None, ValueError, "from 0 to 1"),
        (np.nan, None, ValueError, "finite"),
        ("half", None, TypeError, "number"),
        (0.5, gm.Footprint([1, 1], heights=[0, 1]), TypeError, "flat footprint"),
        (0.5, gm.box(10**9), ValueError, "2..24 cells"),
    ],
)
def test_refused(q, footprint, error, message):
    with pytest.raises(error, match=message):
        gm.quantile_filter(np.ones(4), q, footprint, mode="wrap")


def alternating(length):
    """Each step of an odd window takes the median across half of a tile's ranks."""
    return np.tile(np.uint8([0, 1]), length // 2)


def test_an_interrupt_stops_the_kernel_within_a_tile(monkeypatch):
    def interrupt():
        raise KeyboardInterrupt

    signal = alternating(600_000)
    out = np.full_like(signal, 7)
    options = {"mode": "wrap", "backend": "cpu"}
    step = gm.explain(gm.median_filter, signal, gm.box(300_001), **options).main_step
    monkeypatch.setattr(threads, "check_interrupt", interrupt)
    with gm.config(threads=1), pytest.raises(KeyboardInterrupt):
        sliding.apply(step, signal, out)
    assert out[-1] == 7
    assert not sliding.lowered(step, 1).job["is_abandoned"]


@pytest.mark.parametrize("has_threads", [True, False])
def test_a_long_window_on_an_alternating_signal(has_threads, monkeypatch):
    def refuse(_):
        raise RuntimeError("can't start new thread")

    if not has_threads:
        monkeypatch.setattr(threading.Thread, "start", refuse)
    signal = alternating(200_000)
    assert_same(gm.median_filter(signal, gm.box(30_001), mode="wrap"), signal)


def test_an_error_in_a_watched_kernel_reaches_the_caller(monkeypatch):
    def refuse(*_):
        raise MemoryError

    monkeypatch.setattr(threads, "new_scratch", refuse)
    with pytest.raises(MemoryError):
        gm.median_filter(alternating(200_000), gm.box(30_001), mode="wrap", backend="cpu")
