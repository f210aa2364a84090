"""Area openings and closings."""

import cupy
import numpy as np
import pytest
from skimage import data, morphology

import gpumorph as gm
from gpumorph.backend.cpu.objects import area
from tests.support import device, optional, regions, samples
from tests.support.samples import DTYPES, assert_same


@pytest.mark.parametrize("dtype", DTYPES, ids=str)
def test_every_dtype_with_its_extremes_and_nan(dtype, backend):
    image = samples.image((7, 12), dtype, nan=0.2)
    image[2:5, 3:9] = samples.labels((3, 6), dtype)
    found = gm.area_opening(image, 6, connectivity=1, backend=backend)
    assert_same(found, regions.area_opening(image, 6, 1))
    found = gm.area_closing(gm.negate(image), 85, backend=backend)
    assert_same(found, gm.negate(regions.area_opening(image, 85)))


@pytest.mark.parametrize(
    ("shape", "connectivity"),
    [
        ((90,), 1),
        ((12, 37), 2),
        ((12, 17), [[1, 0, 0, 0, 0], [0, 0, 0, 0, 0], [0, 0, 0, 0, 1]]),
        ((5, 6, 7), 2),
    ],
)
@pytest.mark.parametrize("size", [1, 2, 5, 30])
def test_the_definition_in_memory_and_in_chunks(size, shape, connectivity, backend):
    image = samples.labels(shape, "u1", values=6, grain=2)
    near = connectivity if isinstance(connectivity, int) else gm.Footprint(connectivity)
    expected = regions.area_opening(image, size, near)
    assert_same(gm.area_opening(image, size, connectivity=near, backend=backend), expected)
    if backend == "cpu":
        for chunked in optional.in_chunks(image, 9):
            assert_same(gm.area_opening(chunked, size, connectivity=near).compute(), expected)


@pytest.mark.parametrize("size", [9, 64, 3000])
def test_domes_against_scikit_image(size, monkeypatch):
    monkeypatch.setattr(area, "_GROUP", 2**12)
    monkeypatch.setattr(area, "_AT_ONCE", 2**14)
    image = data.coins()[:, :200]
    assert_same(gm.area_opening(image, size, connectivity=1), morphology.area_opening(image, size))


@pytest.mark.parametrize(
    ("shape", "dtype", "axes"),
    [
        ((130, 140), "f4", None),
        ((3, 6000), "i2", None),
        ((2, 90, 100), "u1", (1, 2)),
        ((20, 30, 31), "f2", None),
    ],
)
def test_domes_of_large_images(shape, dtype, axes):
    image = samples.terrain(shape, dtype)
    specks = samples.image(shape, bool, density=0.1)
    image[specks] = samples.image(shape, dtype, nan=0.5)[specks]
    for size in (7, 300, 10**9):
        assert len(gm.explain(gm.area_opening, image, size, axes=axes).steps) > 1
        expected = gm.area_opening(image, size, axes=axes, backend="reference")
        assert_same(gm.area_opening(image, size, axes=axes), expected)


def test_a_batch(backend):
    image = samples.labels((9, 3, 11), "i1", values=6, grain=2)
    expected = np.stack([regions.area_opening(image[:, n], 5) for n in range(3)], axis=1)
    assert_same(gm.area_opening(image, 5, axes=(0, 2), backend=backend), expected)


def hard_images(side):
    """Yield levels that are all different, long slopes, one plateau, and ever deeper nesting."""
    y, x = np.indices((side, side))
    yield samples.image((side, side), "f4")
    yield (samples.spiral(side) * (1 + x + y)).astype("u2")
    yield np.full((side, side), 7, "u1")
    yield (x + side * y) * (1 + (x + side * y) % 2 * 2.0)
    yield samples.terrain((side, side), "i1")


@pytest.mark.parametrize("schedule", range(3))
def test_hard_images_on_the_device(schedule):
    if device.is_simulated():
        cupy.simulator.seed(schedule)
    for image in hard_images(70 + schedule):
        for size in (2, 37, image.size // 3):
            options = {"connectivity": 1 + size % 2}
            found = gm.area_opening(image, size, backend="cuda", **options)
            assert_same(found, gm.area_opening(image, size, **options))


@pytest.mark.simulated
def test_few_launches_and_no_long_warp_whatever_the_image():
    for image in hard_images(128):
        given = cupy.asarray(image)
        with cupy.simulator.trace() as trace:
            gm.area_opening(given, 64)
        assert (trace.syncs, trace.launches <= 40, trace.span < 60_000) == (0, True, True)
