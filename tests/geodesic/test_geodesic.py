"""Geodesic steps and reconstruction against plain iteration, scikit-image and SciPy."""

import numpy as np
import pytest
from scipy import ndimage
from skimage import morphology, segmentation

import gpumorph as gm
from tests.support import definition, samples
from tests.support.samples import DTYPES, assert_same

METHODS = ["auto", "queue", "sequential", "hybrid"]
ONE_WAY = gm.Footprint([[0, 1, 0, 0], [0, 1, 1, 0], [1, 0, 0, 1]], (1, 1))

# name: (shape, connectivity with its origin, axes)
CASES = {
    "signal": ((150,), gm.box(3), None),
    "cross": ((21, 70), gm.diamond(1), None),
    "box": ((37, 41), gm.box(3, 3), None),
    "one pixel": ((1, 1), gm.box(3, 3), None),
    "no neighbours": ((4, 5), gm.box(1, 1), None),
    "one way": ((15, 66), ONE_WAY, None),
    "leftward": ((3, 130), gm.Footprint([[1, 1]]), None),
    "far": ((5, 90), gm.periodic_line(3, (1, 70)) + gm.periodic_line(3, (0, 3)), None),
    "volume": ((7, 9, 20), gm.neighborhood(3, 2), None),
    "colour": ((11, 25, 3), gm.box(3, 3), (0, 1)),
    "stack": ((3, 9, 14), ONE_WAY, (2, 1)),
    "rank 5": ((2, 3, 2, 3, 4), gm.neighborhood(5, 1), None),
}


def scene(shape, dtype, by, seed=0):
    """A rough mask, and a marker that is neutral except at a few pixels."""
    dtype = np.dtype(dtype)
    density = 0.65 if by == "dilation" else 0.35
    mask, marker = (samples.image(shape, dtype, seed + n, 0.05, density) for n in (1, 2))
    marker[samples.image(shape, bool, seed, density=0.93)] = definition.limits(dtype)[
        by == "erosion"
    ]
    return marker, mask


@pytest.mark.parametrize("case", CASES)
def test_reconstruction_equals_iteration_until_stable(case, backend):
    shape, connectivity, axes = CASES[case]
    turn = list(CASES).index(case)
    for dtype, by in [
        ("?", "dilation"),
        ("?", "erosion"),
        (DTYPES[1 + turn % 11], "erosion"),
        (DTYPES[-1 - turn % 11], "dilation"),
    ]:
        marker, mask = scene(shape, dtype, by)
        expected = definition.geodesic(marker, mask, connectivity, by, axes=axes)
        for method in METHODS[dtype != "?" :]:
            options = {"connectivity": connectivity, "axes": axes, "method": method}
            assert_same(gm.reconstruct(marker, mask, by=by, backend=backend, **options), expected)


@pytest.mark.parametrize("case", CASES)
def test_steps_equal_the_definition(case, backend):
    shape, connectivity, axes = CASES[case]
    turn = list(CASES).index(case)
    for operator, by, dtype in [
        (gm.geodesic_dilate, "dilation", DTYPES[turn]),
        (gm.geodesic_erode, "erosion", DTYPES[-1 - turn]),
    ]:
        marker, mask = scene(shape, dtype, by)
        for count in (0, 1, 3, 10**20):
            expected = definition.geodesic(marker, mask, connectivity, by, count, axes)
            for method in ("auto", "direct", "frontier"):
                options = {"connectivity": connectivity, "axes": axes, "method": method}
                result = operator(marker, mask, iterations=count, backend=backend, **options)
                assert_same(result, expected)


def test_the_origin_is_added_to_the_connectivity(backend):
    marker, mask = np.array([0, 5, 0, 0]), np.full(4, 9)
    result = gm.geodesic_dilate(marker, mask, connectivity=[0, 0, 1], backend=backend)
    assert result.tolist() == [0, 5, 5, 0]


@pytest.mark.parametrize("connectivity", [1, 2])
def test_equal_scikit_image_and_scipy(connectivity, backend):
    image, near = samples.image((40, 45), "u1"), np.asarray(gm.neighborhood(2, connectivity))
    options = {"connectivity": connectivity, "backend": backend}

    def theirs(marker, by):
        return morphology.reconstruction(marker, image, by, near).astype("u1")

    opened = theirs(ndimage.grey_erosion(image, 3), "dilation")
    assert_same(
        gm.opening_by_reconstruction(image, gm.box(3, 3), method="queue", **options), opened
    )
    closed = theirs(ndimage.grey_dilation(image, 3), "erosion")
    assert_same(gm.closing_by_reconstruction(image, np.ones((3, 3)), **options), closed)
    inside = np.pad(np.ones((38, 43), bool), 1)
    assert_same(gm.fill_holes(image, **options), theirs(np.where(inside, 255, image), "erosion"))
    assert_same(gm.clear_border(image, **options), image - theirs(image * ~inside, "dilation"))
    assert_same(gm.fill_holes(image > 90, **options), ndimage.binary_fill_holes(image > 90, near))


def test_default_connectivities(backend):
    mask = samples.image((9, 12, 30), bool, density=0.7)
    assert_same(gm.fill_holes(mask, backend=backend), ndimage.binary_fill_holes(mask))
    filled = ndimage.binary_fill_holes(mask, axes=(1, 2))
    assert_same(gm.fill_holes(mask, axes=(1, 2), backend=backend), filled)
    specks = samples.image((30, 40), bool, density=0.35)
    assert_same(gm.clear_border(specks, backend=backend), segmentation.clear_border(specks))


def test_pitfalls(backend):
    large = np.full((3, 4), 2**53 + 1)
    assert_same(gm.reconstruct(large, large, backend=backend), large)
    row = np.array([9, 5, 1, 0])
    assert gm.dilate(row, gm.box(3), method="frontier", backend=backend).tolist() == [9, 9, 5, 1]
    marker, mask = np.random.default_rng(0).random((2, 16, 16))
    marker[samples.image((16, 16), bool, density=0.15)] = np.nan
    result = gm.reconstruct(marker, mask, backend=backend)
    assert_same(result, definition.geodesic(marker, mask, gm.box(3, 3)))
    assert_same(np.isnan(result), np.isnan(marker))
    gap = np.array([1, 5, 5, 5, np.nan, 1])
    assert_same(gm.opening_by_reconstruction(gap, gm.box(3), backend=backend), gap)


def test_layouts_and_out(backend):
    marker, mask = scene((12, 30), "i2", "dilation")
    expected = definition.geodesic(marker, mask, ONE_WAY)
    options = {"connectivity": ONE_WAY, "backend": backend}
    assert_same(gm.reconstruct(np.asfortranarray(marker), mask.astype(">i2"), **options), expected)
    for which in (0, 1):
        pair = [marker.copy(), mask.copy()]
        assert_same(gm.reconstruct(*pair, out=pair[which], **options), expected)
    out = np.empty_like(mask)
    assert_same(gm.reconstruct(marker, mask, out=out, **options), expected)
    assert_same(gm.fill_holes(mask[:0], backend=backend), mask[:0])


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"marker": np.zeros((3, 3))}, ValueError, "marker must have the shape of mask"),
        ({"marker": np.zeros((3, 4), "f4")}, TypeError, "marker must have the dtype of mask"),
        ({"connectivity": 3}, ValueError, "from 1 to 2 or a footprint, got 3"),
        ({"connectivity": 0}, ValueError, "from 1 to 2"),
        ({"connectivity": 1.5}, TypeError, "connectivity must be an integer"),
        ({"connectivity": [1, 1, 1]}, ValueError, "axes="),
        ({"connectivity": gm.Footprint([[1]], heights=[[1]])}, TypeError, "flat"),
        ({"by": "opening"}, ValueError, "by must be one of 'dilation', 'erosion'"),
        ({"method": "chords"}, ValueError, "does not apply.*'hybrid', 'queue', 'sequential'"),
    ],
)
def test_refused(options, error, message):
    with pytest.raises(error, match=message):
        gm.reconstruct(**{"marker": np.zeros((3, 4)), "mask": np.zeros((3, 4)), **options})


def test_the_frontier_needs_a_small_footprint_that_holds_its_origin():
    for footprint in ([[1, 0, 1]], gm.disk(30)):
        with pytest.raises(ValueError, match="'frontier' does not apply"):
            gm.erode(np.zeros((99, 99)), footprint, method="frontier")
