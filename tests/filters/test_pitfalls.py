"""Small inputs that other libraries get wrong, with the right values."""

import numpy as np
import pytest

import gpumorph as gm
from tests.support.samples import assert_same

NAN, INF = np.nan, np.inf
LARGEST = np.iinfo(np.int64).max
RAISED = gm.Footprint([1], heights=[10])
GAP = [5, 4, NAN, 2, 1, 3, 6]

# operator, dtype, image, footprint, options, result
ROWS = [
    (gm.erode, "i8", np.pad([[0]], 1, constant_values=LARGEST), gm.box(3, 3), {}, [[0] * 3] * 3),
    *[
        (operator, dtype, [[value] * 4] * 4, None, {}, [[value] * 4] * 4)
        for operator in (gm.erode, gm.dilate, gm.opening, gm.closing)
        for dtype, value in (("i8", 2**53 + 1), ("i8", 5), ("u8", 5), ("?", 1), ("f2", 1.5))
    ],
    (gm.erode, "f4", [[INF] * 3] * 3, None, {}, [[INF] * 3] * 3),
    (gm.dilate, "?", [0, 0, 1, 0, 0], gm.box(3), {}, [0, 1, 1, 1, 0]),
    (gm.gradient, "?", [0, 0, 1, 1, 1, 0], gm.box(3), {}, [0, 1, 1, 0, 1, 1]),
    (gm.opening, "u1", [0, 0, 1, 1, 0, 0], gm.box(2), {}, [0, 0, 1, 1, 0, 0]),
    (gm.dilate, "u1", [0, 0, 1, 0, 0], [0, 1, 1], {}, [0, 0, 1, 1, 0]),
    (gm.dilate, "?", [1, 0, 0, 0], gm.box(3), {"mode": "wrap"}, [1, 1, 0, 1]),
    (gm.erode, "f8", GAP, gm.box(3), {}, [4, NAN, NAN, NAN, 1, 1, 3]),
    (gm.erode, "f8", GAP[::-1], gm.box(3), {}, [3, 1, 1, NAN, NAN, NAN, 4]),
    (gm.erode, "f8", GAP, gm.box(3), {"nan_policy": "omit"}, [4, 4, 2, 1, 1, 1, 3]),
    (gm.erode, "f8", GAP[::-1], gm.box(3), {"nan_policy": "omit"}, [3, 1, 1, 1, 2, 4, 4]),
    (gm.dilate, "u1", [250], RAISED, {}, [255]),
    (gm.erode, "u1", [5], RAISED, {}, [0]),
    (gm.gradient, "i1", [-128, 127], gm.box(3), {}, [127, 127]),
    (gm.dilate, "u1", [0, 1, 0], gm.box(3), {"iterations": 0}, [0, 1, 0]),
    # A window wholly outside the image
    (gm.erode, "u1", [3, 4], [0, 0, 1], {}, [4, 255]),
    (gm.erode, "?", [0, 0], [0, 0, 1], {}, [0, 1]),
    (gm.dilate, "f4", [3, 4], [0, 0, 1], {}, [-INF, 3]),
    (gm.dilate, "f4", [3, 4], [0, 0, 1], {"nan_policy": "omit"}, [NAN, 3]),
    (gm.erode, "i1", [3, 4], gm.Footprint([0, 0, 1], heights=[0, 0, 2]), {}, [2, 127]),
]


@pytest.mark.parametrize("row", ROWS, ids=lambda row: f"{row[0].__name__}-{row[1]}")
def test_pitfall(row, backend):
    operator, dtype, image, footprint, options, expected = row
    result = operator(np.array(image, dtype), footprint, backend=backend, **options)
    assert_same(result, np.array(expected, dtype))
