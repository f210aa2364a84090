import itertools

import numpy as np
import pytest
from scipy import ndimage
from skimage import morphology

import gpumorph as gm


def offsets(footprint):
    return {
        tuple(cell) for cell in (np.argwhere(np.asarray(footprint)) - footprint.origin).tolist()
    }


@pytest.mark.parametrize("r", [0, 1, 2, 5, 13])
def test_round_shapes_equal_scikit_image(r):
    assert gm.disk(r) == gm.ellipsoid(r, r) == gm.Footprint(morphology.disk(r))
    assert gm.ball(r) == gm.ellipsoid(r, r, r) == gm.Footprint(morphology.ball(r))
    assert gm.diamond(r) == gm.Footprint(morphology.diamond(r))
    assert gm.diamond(r, 3) == gm.Footprint(morphology.octahedron(r))


def test_octagons_equal_scikit_image():
    for m, n in list(itertools.product(range(6), repeat=2))[1:]:
        assert gm.octagon(m, n) == gm.Footprint(morphology.octagon(m, n)), (m, n)


def test_neighborhoods_equal_scipy():
    for ndim, connectivity in itertools.product(range(1, 5), range(1, 6)):
        expected = ndimage.generate_binary_structure(ndim, connectivity)
        assert gm.neighborhood(ndim, connectivity) == gm.Footprint(expected)


@pytest.mark.parametrize("radii", [(2.5,), (1.5, 4), (0.3 / 0.1, 2, 1.2), (0.5, 3)])
def test_ellipsoid(radii):
    cells = itertools.product(range(-5, 6), repeat=len(radii))
    inside = {cell for cell in cells if (np.divide(cell, radii) ** 2).sum() <= 1 + 1e-12}
    assert offsets(gm.ellipsoid(*radii)) == inside


@pytest.mark.parametrize("sides", [8, 16])
def test_polygons_are_centred_solid_and_round(sides):
    for r in [*range(20), 40, 100]:
        polygon = gm.disk(r, sides=sides)
        mask = np.asarray(polygon)
        assert (polygon.shape, polygon.origin) == ((2 * r + 1,) * 2, (r, r))
        assert mask[0].any()
        assert (mask == mask.T).all()
        assert (mask == mask[::-1]).all()
        assert (ndimage.binary_fill_holes(mask, np.ones((3, 3))) == mask).all()
    error = (mask ^ np.asarray(gm.disk(r))).sum() / mask.sum()
    assert error < {8: 0.06, 16: 0.02}[sides]


def test_lines():
    for length in (1, 4, 5):
        assert gm.line(length, 0) == gm.line(length, 180) == gm.box(1, length)
        assert gm.line(length, 90) == gm.line(length, -90) == gm.box(length, 1)
    assert offsets(gm.line(3, 45)) == {(1, -1), (0, 0), (-1, 1)}
    assert offsets(gm.line(3, 135)) == {(-1, -1), (0, 0), (1, 1)}
    half = np.degrees(np.arctan(0.5))
    assert offsets(gm.line(5, half)) == {(1, -2), (1, -1), (0, 0), (-1, 1), (-1, 2)}
    assert offsets(gm.line(5, 90 - half)) == {(2, -1), (1, -1), (0, 0), (-1, 1), (-2, 1)}
    assert all(len(offsets(gm.line(12, angle))) == 12 for angle in range(0, 360, 7))


@pytest.mark.parametrize("step", [(3,), (-1,), (0, -1), (2, -1), (-1, 0, 2)])
@pytest.mark.parametrize("count", [1, 4, 5])
def test_periodic_line(count, step):
    expected = {tuple((i - count // 2) * part for part in step) for i in range(count)}
    assert offsets(gm.periodic_line(count, step)) == expected


@pytest.mark.parametrize(
    ("make", "error", "message"),
    [
        (lambda: gm.box(), ValueError, "from 1 to 8, got 0"),
        (lambda: gm.box(3, 0), ValueError, "at least 1, got 0"),
        (lambda: gm.box(2.5), TypeError, "integer.*got 2.5"),
        (lambda: gm.disk(-1), ValueError, "r must be an integer of at least 0"),
        (lambda: gm.disk(1.5, sides=8), TypeError, "r must be an integer"),
        (lambda: gm.disk(3, sides=6), ValueError, "None, 8 or 16"),
        (lambda: gm.octagon(0, 0), ValueError, "empty"),
        (lambda: gm.diamond(1, 9), ValueError, "ndim must be from 1 to 8"),
        (lambda: gm.ellipsoid(1, np.nan), ValueError, "finite"),
        (lambda: gm.ellipsoid(-1), ValueError, "at least 0"),
        (lambda: gm.line(5, "up"), TypeError, "angle"),
        (lambda: gm.periodic_line(3, (0, 0)), ValueError, "other than 0"),
        (lambda: gm.periodic_line(3, (0.5, 1)), TypeError, "step"),
        (lambda: gm.neighborhood(2, 0), ValueError, "connectivity"),
        (lambda: gm.disk(10**6), ValueError, r"2\*\*28"),
        (lambda: gm.disk(10**6, sides=16), ValueError, r"2\*\*28"),
        (lambda: gm.ball(400), ValueError, r"2\*\*28"),
        (lambda: gm.octagon(10**9, 1), ValueError, r"2\*\*28"),
        (lambda: gm.ellipsoid(1e300), ValueError, r"2\*\*28"),
        (lambda: gm.line(10**12, 30), ValueError, r"2\*\*28"),
        (lambda: gm.periodic_line(10**12, (1, 1)), ValueError, r"2\*\*28"),
        (lambda: gm.box(10**6, 10**6) + gm.disk(1), ValueError, r"2\*\*28"),
        (lambda: np.asarray(gm.box(10**6, 10**6)), ValueError, r"2\*\*28"),
    ],
)
def test_refused(make, error, message):
    with pytest.raises(error, match=message):
        make()
