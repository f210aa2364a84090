"""Paths that cross many tiles, bands and words, under several schedules of the threads."""

import cupy
import numpy as np
import pytest
from skimage import data, morphology

import gpumorph as gm
from gpumorph.backend.cuda.geodesic import union_find
from tests.support import definition, device, samples
from tests.support.samples import assert_same


def seeded(mask):
    marker = np.zeros_like(mask)
    marker[0, 0] = mask[0, 0]
    return marker


def hard_cases(size):
    """Yield markers and masks."""
    path, ramp = samples.spiral(size), np.add.outer(np.arange(size), np.arange(size))
    noise = samples.image((size, size), "u2")
    maze = samples.image((size, size), bool, density=0.65)
    maze[0] = True
    yield seeded(path), path
    yield seeded(maze), maze
    yield seeded(path).astype("u1") * 9, path.astype("u1") * 9
    yield seeded(-ramp + 10**6), -ramp + 10**6
    yield noise // 2, noise
    yield seeded(path).astype("f4"), path * (1 + noise.astype("f4") / 65536)


def independent(marker, mask):
    return morphology.reconstruction(marker, mask, footprint=np.asarray(gm.diamond(1))).astype(
        mask.dtype
    )


def test_hard_cases_on_the_cpu():
    for marker, mask in hard_cases(501):
        expected = independent(marker, mask)
        for method in ("auto", "queue", "hybrid", "sequential"):
            for count in (1, 2):
                with gm.config(threads=count):
                    assert_same(
                        gm.reconstruct(marker, mask, connectivity=1, method=method), expected
                    )


@pytest.mark.parametrize("schedule", range(3))
def test_hard_cases_on_the_device(schedule):
    if device.is_simulated():
        cupy.simulator.seed(schedule)
    sizes = {"union_find": 131, "hybrid": 67 + 2 * schedule, "sequential": 33, "queue": 21}
    for method, size in sizes.items():
        for marker, mask in list(hard_cases(size))[schedule::3]:
            result = gm.reconstruct(marker, mask, connectivity=1, method=method, backend="cuda")
            assert_same(result, independent(marker, mask))


@pytest.mark.parametrize("dtype", ["u1", "i2", "f4", "i8"])
def test_the_queue_loses_no_update_when_all_pixels_push_at_once(dtype):
    marker = samples.image((40, 41), dtype, nan=0)
    options = {"iterations": 2, "method": "frontier", "backend": "cuda"}
    assert_same(gm.dilate(marker, gm.box(5, 5), **options), gm.dilate(marker, gm.box(9, 9)))


def test_a_connectivity_too_wide_for_a_tile():
    mask, near = samples.image((70, 90), "f8", nan=0), gm.periodic_line(3, (31, 40))
    result = gm.reconstruct(mask - 50, mask, connectivity=near, method="hybrid", backend="cuda")
    assert_same(result, definition.geodesic(mask - 50, mask, near))


def test_wide_labels(monkeypatch):
    monkeypatch.setattr(union_find, "label_bits", lambda _: 64)
    mask = samples.image((50, 70), bool, density=0.6)
    assert_same(gm.fill_holes(mask, backend="cuda"), gm.fill_holes(mask))


@pytest.mark.simulated
@pytest.mark.parametrize(("dtype", "launches"), [(bool, 6), ("u1", 10), ("f8", 10)])
def test_launches_and_span_do_not_follow_the_length_of_the_paths(dtype, launches):
    for size in (9, 151):
        path = samples.spiral(size).astype(dtype)
        marker, mask = cupy.asarray(seeded(path)), cupy.asarray(path)
        with cupy.simulator.trace() as trace:
            result = gm.reconstruct(marker, mask, connectivity=1)
        assert_same(result.get(), path)
        assert (trace.launches, trace.syncs) == (launches, 0)
        assert trace.span < 30_000


@pytest.mark.simulated
def test_the_largest_grey_images_take_the_method_that_needs_least_memory():
    def planned(side, **options):
        image = np.broadcast_to(np.uint8(0), (side,) * 3)
        return str(gm.explain(gm.reconstruct, image, image, backend="cuda", **options))

    with device.memory_limit(80 * 2**30):
        assert "with union_find" in planned(1200)
        assert "with hybrid" in planned(1400)  # Its links would not fit 32 bits.
    with device.memory_limit(4 * 2**30):
        assert "with union_find" in planned(512)
        assert "with hybrid" in planned(600)
    assert "with union_find" in planned(600, method="union_find")


@pytest.mark.simulated
def test_a_photograph_takes_few_passes_and_few_waits():
    photograph = data.camera()[::2, ::2]
    marker, mask = cupy.asarray(np.maximum(photograph, 25) - 25), cupy.asarray(photograph)
    with cupy.simulator.trace() as trace:
        result = gm.reconstruct(marker, mask, method="hybrid").get()
    rounds = sum(name.startswith("settle") for name, *_ in trace.kernels)
    assert 1 <= trace.syncs - 1 <= rounds / 8

    steps = 95  # Iteration needs more than this many, at about five images each.
    assert (gm.geodesic_dilate(marker.get(), photograph, iterations=steps) != result).any()
    assert trace.bytes_moved < steps * 5 * mask.nbytes / 10
