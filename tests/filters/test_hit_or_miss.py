import numpy as np
import pytest
from scipy import ndimage

import gpumorph as gm
from tests.support import definition, methods, samples
from tests.support.samples import DTYPES, MODES, assert_same

CORNER = np.array([[0, 1, 0], [-1, 1, 1], [-1, -1, 0]])


@pytest.mark.parametrize("dtype", [*DTYPES, np.dtype(">f4")], ids=str)
def test_both_forms_equal_scipy(dtype, backend):
    image = samples.image((30, 70), dtype.newbyteorder("=")).astype(dtype)
    image[samples.image(image.shape, bool, seed=5)] = -0.0
    expected = ndimage.binary_hit_or_miss(image != 0, CORNER == 1, CORNER == -1)
    assert expected.any()
    assert_same(gm.hit_or_miss(image, CORNER, backend=backend), expected)
    out = np.ones(image.shape, bool)
    assert gm.hit_or_miss(image, CORNER == 1, CORNER == -1, backend=backend, out=out) is out
    assert_same(out, expected)


@pytest.mark.parametrize("mode", MODES)
def test_masks_of_any_shape_meet_at_their_origins(mode, backend):
    image = samples.image((12, 2, 25), bool)
    hit, miss = gm.Footprint([[1, 1]], (0, 0)), gm.Footprint([[1], [1], [0]], (2, 0))
    options = {"axes": (0, 2), "mode": mode}
    expected = definition.erode(image, hit, cval=1, **options)
    expected &= definition.erode(~image, miss, cval=0, **options)
    for method in methods.applicable(backend, miss, image.dtype):
        found = gm.hit_or_miss(
            image, hit, miss, cval=True, method=method, backend=backend, **options
        )
        assert_same(found, expected)


def test_one_side_may_be_empty(backend):
    line, centre = np.zeros((2, 3, 3), bool)
    line[:, 1] = centre[1, 1] = True
    for pattern in ([line], [line, np.zeros((1, 1))], [gm.box(3, 1)], [[(np.ones((3, 1)), 1)]]):
        assert_same(gm.hit_or_miss(line, *pattern, backend=backend), centre)
    for pattern in ([-line.astype(int)], [np.zeros((3, 3)), line]):
        assert_same(gm.hit_or_miss(~line, *pattern, cval=1, backend=backend), centre)
    assert_same(gm.hit_or_miss(np.zeros((0, 3)), line), np.zeros((0, 3), bool))


@pytest.mark.parametrize(
    ("pattern", "options", "error", "message"),
    [
        ([[[1, 1, 1]], [[1], [1], [1]]], {}, ValueError, "overlap"),
        ([gm.box(10**9, 10**9), [[1, 0, 0]]], {}, ValueError, "overlap"),
        ([[[0]]], {}, ValueError, "both empty"),
        ([[[0]], [[0]]], {}, ValueError, "both empty"),
        ([np.array([[255]], "u1")], {}, ValueError, "template.*got 255"),
        ([[1, -1]], {}, ValueError, "axes="),
        ([3], {}, TypeError, "box"),
        ([gm.Footprint([[1]], heights=[[1]])], {}, TypeError, "hit must be a flat"),
        ([CORNER], {"cval": 2}, ValueError, "cval"),
        ([CORNER], {"out": np.zeros((4, 4))}, TypeError, "out must have the dtype.*bool"),
    ],
)
def test_refused(pattern, options, error, message):
    with pytest.raises(error, match=message):
        gm.hit_or_miss(np.zeros((4, 4)), *pattern, **options)
