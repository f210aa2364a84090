"""The watershed, against its definition, its symmetries and scikit-image."""

import itertools

import cupy
import numpy as np
import pytest
from skimage import data, filters, segmentation

import gpumorph as gm
from gpumorph.backend.cpu.watershed import flood
from tests.support import device, optional, regions, samples
from tests.support.samples import DTYPES, assert_same

ASLANT = gm.Footprint([[1, 0, 0, 1, 0], [0, 0, 0, 0, 0], [0, 1, 0, 0, 1]])
GEOMETRIES = [
    ((60,), 1),
    ((13, 17), 1),
    ((13, 17), 2),
    ((13, 17), ASLANT),
    ((9, 11), gm.box(7, 7)),
    ((1, 1), 1),
    ((5, 6, 7), 1),
    ((5, 6, 7), 3),
]


def plateaus(shape, seed=0):
    return samples.labels(shape, "u1", seed, values=4, grain=4)


def seeds(shape, dtype="i4", seed=0, density=0.04):
    some = samples.labels(shape, dtype, seed, values=5, density=1, grain=1)
    return some * samples.image(shape, bool, seed + 9, density=density)


@pytest.mark.parametrize("lines", [False, True])
@pytest.mark.parametrize(("shape", "connectivity"), GEOMETRIES, ids=repr)
def test_the_definition_on_plateaus_and_masks(shape, connectivity, lines, backend):
    for seed, mask in enumerate((None, samples.image(shape, bool, density=0.8))):
        image, markers = plateaus(shape, seed), seeds(shape, seed=seed)
        options = {"mask": mask, "connectivity": connectivity, "lines": lines}
        expected = regions.watershed(image, markers, **options)
        assert_same(gm.watershed(image, markers, **options, backend=backend), expected)
        if backend == "reference":
            continue
        for chunked in optional.in_chunks(image, [-(-length // (2 + seed)) for length in shape]):
            assert_same(
                gm.watershed(chunked, markers, **options, backend=backend).compute(), expected
            )


@pytest.mark.parametrize("dtype", DTYPES, ids=str)
def test_every_dtype_with_its_extremes_and_nan(dtype, backend):
    image = samples.image((12, 19), dtype, nan=0.1)
    image[4:9, 3:12] = samples.labels((5, 9), dtype)
    if dtype.kind == "f":
        image[:2], image[:2, ::3], image[-1], image[-2] = 0.0, -0.0, np.inf, -np.inf
    markers = seeds(image.shape, "i2" if dtype.kind == "f" else dtype)
    found = gm.watershed(image, markers, lines=True, backend=backend)
    assert_same(found, regions.watershed(image, markers, lines=True))
    for chunked in optional.in_chunks(image, (5, 7)):
        assert_same(gm.watershed(chunked, markers, lines=True).compute(), found)


def test_a_constant_image_is_split_midway(backend):
    def split(*markers):
        return gm.watershed(np.ones(len(markers)), np.array(markers), backend=backend).tolist()

    assert split(7, 0, 0, 0, 3) == [7, 7, 3, 3, 3]
    assert split(-7, 0, 0, 0, 3) == [-7, -7, -7, 3, 3]
    assert split(0, 0) == [0, 0]


def test_flips_and_transpositions_commute(backend):
    image, markers = plateaus((9, 10, 11)), seeds((9, 10, 11), density=0.01)
    expected = gm.watershed(image, markers, lines=True, backend=backend)
    for order, axis in zip(itertools.permutations(range(3)), itertools.cycle(range(3))):
        moved = [np.flip(x.transpose(order), axis).copy() for x in (image, markers, expected)]
        assert_same(gm.watershed(*moved[:2], lines=True, backend=backend), moved[2])


@pytest.mark.parametrize("axes", [None, (0, 1)])
def test_minima_are_the_default_markers(axes, backend):
    image, mask = samples.terrain((14, 15, 3), "f4") // 2000, samples.image((14, 15, 3), "u1")
    minima = gm.regional_minima(image, connectivity=1, axes=axes) & (mask != 0)
    expected = gm.watershed(
        image, gm.label(minima, connectivity=1, axes=axes), mask=mask, axes=axes
    )
    assert expected.max() > 1
    for given in (image, np.asfortranarray(image), *optional.in_chunks(image, 8)):
        found = gm.watershed(given, mask=mask, axes=axes, backend=backend)
        assert_same(np.asarray(found), expected)
    if axes:
        assert_same(expected[..., 1], gm.watershed(image[..., 1], mask=mask[..., 1]))


def test_a_spiral_through_threads_blocks_and_chunks(backend, monkeypatch):
    monkeypatch.setattr(flood, "_AT_ONCE", 5000)
    path = samples.spiral(601 if backend == "cpu" else 41)
    markers = np.zeros(path.shape, "u1")
    markers[0, 0], markers[len(path) // 2, len(path) // 2] = 2, 1
    found = gm.watershed(path, markers, mask=path, backend=backend)
    assert np.bincount(found[path]).tolist() == [0, (path.sum() + 1) // 2, path.sum() // 2]
    if backend == "reference":
        for chunked in optional.in_chunks(path, 21):
            assert_same(gm.watershed(chunked, markers, mask=chunked).compute(), found)


def test_against_scikit_image(backend):
    coins = data.coins()[:120, :150]
    relief = filters.sobel(filters.gaussian(coins))
    markers = gm.label(gm.h_minima(relief, 0.01))
    assert_same(
        gm.watershed(relief, markers, backend=backend), segmentation.watershed(relief, markers)
    )
    steps = gm.gradient(coins)
    theirs = segmentation.watershed(steps, markers)
    assert 0 < (gm.watershed(steps, markers, backend=backend) != theirs).mean() < 0.05


@pytest.mark.simulated
def test_the_image_stays_on_the_device_and_the_host_seldom_waits():
    image, markers = np.zeros((96, 96), "u1"), np.pad([[1]], (0, 95))
    given = [cupy.asarray(x) for x in (image, markers)]
    gm.watershed(*given)
    with device.trace() as counts:
        gm.watershed(*given)
    assert (counts.syncs, counts.uploads) == (2, 0)


@pytest.mark.parametrize("schedule", range(3))
def test_plateaus_that_cross_many_tiles(schedule):
    if device.is_simulated():
        cupy.simulator.seed(schedule)
    for shape, dtype in (((130, 150), "i8"), ((150, 97), "u1"), ((19, 30, 41), "i4")):
        image = samples.labels(shape, "u1", schedule, values=2, grain=40)
        options = {"connectivity": 1 + schedule % 2, "lines": bool(schedule)}
        markers = seeds(shape, dtype, schedule, density=0.0005)
        found = gm.watershed(image, markers, backend="cuda", **options)
        assert_same(found, gm.watershed(image, markers, **options))


@pytest.mark.simulated
def test_no_warp_crosses_a_plateau_alone():
    markers = np.pad([[1]], (0, 255)) + np.pad([[2]], (255, 0))
    given = [cupy.asarray(x) for x in (np.zeros((256, 256), "u1"), markers.astype("i4"))]
    with device.trace() as counts:
        gm.watershed(*given)
    assert counts.span < 150_000
    assert counts.trips < 1500


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"markers": np.ones((4, 5))}, TypeError, "bool or integers"),
        ({"markers": np.ones((5, 4), int)}, ValueError, "shape"),
        ({"markers": 5}, TypeError, "not a count"),
        ({"connectivity": [1, 1, 1]}, ValueError, "has 1 axis but"),
        ({"mask": np.ones(5)}, ValueError, "shape"),
        ({"connectivity": [[1, 0, 0]]}, ValueError, "symmetric"),
        ({"out": np.ones((4, 5))}, TypeError, "int32"),
    ],
)
def test_bad_input(options, error, message):
    with pytest.raises(error, match=message):
        gm.watershed(np.ones((4, 5)), **options)


def test_any_non_zero_byte_of_a_bool_marker_is_true():
    markers = np.array([2, 0, 0, 0, 255], np.uint8).view(bool)
    for backend in ("reference", "cpu"):
        found = gm.watershed(np.zeros(5, np.uint8), markers, backend=backend)
        assert found.view(np.uint8).tolist() == [1] * 5


@pytest.mark.parametrize("dtype", ["u1", "f4", "f8"])
@pytest.mark.parametrize(("shape", "connectivity"), [((600, 500), 1), ((30, 100, 90), 3)])
def test_a_sparse_mask_is_flooded_as_any_other(shape, connectivity, dtype):
    mask = gm.dilate(
        samples.image(shape, bool, density=0.001), gm.box(*[9 // len(shape)] * len(shape))
    )
    mask[..., :2, 0] = mask[..., :2, -1] = True  # The end of a row does not touch the next.
    image = np.where(
        plateaus(shape, 1) == 0, samples.image(shape, dtype), plateaus(shape).astype(dtype)
    )
    options = {"mask": mask, "connectivity": connectivity}
    assert 0.01 < mask.mean() < 0.05
    assert "heap" in repr(gm.explain(gm.watershed, image, seeds(shape), **options))
    for markers in (seeds(shape, "i2", density=0.1), seeds(shape, "u1") * 0):
        expected = gm.watershed(image, markers, **options, backend="reference")
        assert_same(gm.watershed(image, markers, **options), expected)
