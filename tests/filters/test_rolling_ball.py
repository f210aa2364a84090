"""The rolling ball against SciPy's opening, and large windows with heights."""

import numpy as np
import pytest
from scipy import ndimage
from skimage import data

import gpumorph as gm
from tests.support import optional, samples
from tests.support.samples import DTYPES, MODES, assert_same

COINS = data.coins()[20:60, 20:70]


def by_scipy(image, radii, height):
    real = "f4" if np.can_cast(image.dtype, "f4") else "f8"
    grid = np.ix_(*(np.arange(-int(r), int(r) + 1) / r for r in radii))
    share = sum(part**2 for part in grid)
    heights = (height * (np.sqrt((1 - share).clip(0)) - 1)).astype(real)
    options = {"footprint": share <= 1 + 1e-12, "structure": heights, "mode": "constant"}
    eroded = ndimage.grey_erosion(image.astype(real), cval=np.inf, **options)
    opened = ndimage.grey_dilation(eroded, cval=-np.inf, **options)
    return np.minimum(opened if image.dtype.kind == "f" else opened.round(), image).astype(
        image.dtype
    )


@pytest.mark.parametrize("dtype", DTYPES, ids=str)
def test_the_definition(dtype, backend):
    image = (COINS > 99 if dtype.kind == "b" else COINS // 2).astype(dtype)
    assert_same(gm.rolling_ball(image, 3.5, backend=backend), by_scipy(image, (3.5, 3.5), 3.5))
    extreme = samples.image((9, 12), dtype, nan=0)
    assert (gm.rolling_ball(extreme, 2, backend=backend) <= extreme).all()


@pytest.mark.parametrize(("radii", "height"), [((10, 10), 10), ((5, 30), 200), ((45, 1), 0)])
def test_large_balls_batches_and_chunks(radii, height, backend):
    image, options = COINS.astype("f4"), {"height": height, "backend": backend}
    expected = by_scipy(image, radii, height)
    assert_same(gm.rolling_ball(image, radii, **options), expected)
    colour = np.dstack([image] * 2)
    for given in optional.in_chunks(colour, (25, -1, -1)) or [colour]:
        found = gm.rolling_ball(given, radii, axes=(0, 1), **options)
        assert_same(np.asarray(found)[..., 1], expected)


def test_nan_spreads_or_is_bridged(backend):
    image = np.array([5, 5, 5, np.nan, 5, 5, 5, 5])
    assert np.isnan(gm.rolling_ball(image, 1, backend=backend)).tolist() == [0, 1, 1, 1, 1, 1, 0, 0]
    found = gm.rolling_ball(image, 1, nan_policy="omit", backend=backend)
    assert found.tolist() == [5, 5, 5, 6, 5, 5, 5, 5]  # The ball sinks into the gap.


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("dtype", ["f4", "f8"])
def test_skipping_blocks_of_cells_changes_nothing(mode, dtype):
    for shape, sizes in (
        ((150, 190), (21, 35)),
        ((20_000,), (301,)),
        ((100, 70, 3), (17, 19, 1)),
        ((20, 30, 40), (9, 3, 18)),
    ):
        image = samples.terrain(shape, "u1").astype(dtype)
        image.flat[[77, 999]] = np.inf, -np.inf
        footprint = samples.footprint(sizes, 1, 0.8, 30)
        for operator in (gm.erode, gm.dilate):
            found, expected = (
                operator(image, footprint, mode=mode, cval=99, backend=name)
                for name in ("cpu", "reference")
            )
            assert_same(found, expected)


@pytest.mark.parametrize(
    ("radius", "height"),
    [
        (-1, None),
        (np.nan, None),
        (np.inf, 1),
        (1e9, 1),
        ((1, 2), None),
        ((1, 2, 3), 1),
        (2, -1),
        (4000, 1),
    ],
)
def test_refused(radius, height):
    with pytest.raises(ValueError, match=r"radius|height"):
        gm.rolling_ball(np.broadcast_to(1, (5000, 5000)), radius, height=height)


def test_a_background_below_the_range_of_float16_gives_no_warning(backend):
    # The ball sinks below float16's least number, so the cast back from float32 overflows.
    row = np.float16([-65504, 0, -65504, -np.inf, -65504, -65504, -65504])
    expected = gm.rolling_ball(row.astype("f4"), 2, height=1000, backend=backend)
    with np.errstate(over="ignore"):
        expected = expected.astype("f2")
    found = gm.rolling_ball(row, 2, height=1000, backend=backend)
    np.testing.assert_array_equal(found, expected, strict=True)
