"""Plain numbers as the argument `heights`. tests/gradients has those that are trained or traced."""

import numpy as np
import pytest
from scipy import ndimage

import gpumorph as gm
from tests.support import definition, optional, samples
from tests.support.fuzz import FLAT
from tests.support.samples import assert_same

da = optional.module("dask.array")
MASK = np.array([[1, 1, 0, 1], [0, 1, 1, 1], [1, 0, 0, 0]], bool)
FOOTPRINT = gm.Footprint(MASK, (1, 1))
HEIGHTS = np.array([[3, -2, 0, 1], [0, 0, 5, -4], [2, 0, 0, 0]])
WITH_HEIGHTS = gm.Footprint(FOOTPRINT, heights=HEIGHTS)
IMAGE = samples.terrain((20, 23), "f4")


@pytest.mark.parametrize("dtype", ["u1", "i8", "f2", "f8"])
@pytest.mark.parametrize("name", FLAT)
def test_against_the_definition(name, dtype, backend):
    image = samples.image((20, 23), dtype)
    heights = np.where(MASK, HEIGHTS, np.nan)  # Cells outside the mask are ignored.
    found = getattr(gm, name)(image, FOOTPRINT, heights=heights, backend=backend)
    assert_same(found, getattr(definition, name)(image, WITH_HEIGHTS))


def test_against_scipy_with_the_default_footprint_and_other_options():
    heights = [[0, 1, 0], [2, 3, 4], [0, 5, 0]]
    stack = np.stack([IMAGE, -IMAGE])
    out = np.empty_like(stack)
    assert gm.dilate(stack, heights=heights, axes=(1, 2), mode="wrap", out=out) is out
    cross = ndimage.generate_binary_structure(2, 1)
    for found, image in zip(out, stack, strict=True):
        assert_same(found, ndimage.grey_dilation(image, None, cross, heights, mode="wrap"))


def test_they_are_read_at_each_call():
    heights = np.zeros(3)
    for height in (1, 2):
        heights[:] = height
        assert gm.dilate(np.zeros(2), gm.box(3), heights=heights).tolist() == [height] * 2


def test_on_a_gpu_they_are_read_at_each_call():
    cupy = optional.module("cupy")
    heights = cupy.asarray(HEIGHTS * 0)
    gm.erode(cupy.asarray(IMAGE), FOOTPRINT, heights=heights)
    heights.set(HEIGHTS)
    found = gm.erode(cupy.asarray(IMAGE), FOOTPRINT, heights=heights)
    assert_same(found.get(), definition.erode(IMAGE, WITH_HEIGHTS))


def test_on_dask_they_are_read_at_the_call():
    heights = HEIGHTS.copy()
    chunks = da.from_array(IMAGE, (7, 5))
    results = [gm.opening(chunks, FOOTPRINT, heights=h) for h in (heights, da.from_array(HEIGHTS))]
    heights[:] = 0
    for result in results:
        assert_same(result.compute(), definition.opening(IMAGE, WITH_HEIGHTS))


def test_on_xarray_they_are_matched_by_their_dims_or_their_footprints():
    xarray = optional.module("xarray")
    image = xarray.DataArray(IMAGE, dims=("y", "x"))
    turned = xarray.DataArray(MASK.T, dims=("x", "y"))
    expected = definition.erode(IMAGE, gm.Footprint(MASK, heights=HEIGHTS))
    for footprint, heights in (
        (MASK, turned.copy(data=HEIGHTS.T)),
        (turned, HEIGHTS.T),
        (turned, xarray.DataArray(HEIGHTS, dims=("y", "x"))),
    ):
        assert_same(gm.erode(image, footprint, heights=heights).data, expected)


def test_explain():
    assert gm.explain(gm.erode, IMAGE, gm.box(3, 4), heights=HEIGHTS).method == "direct"


@pytest.mark.parametrize(
    ("dtype", "footprint", "heights", "error", "words"),
    [
        ("f4", WITH_HEIGHTS, HEIGHTS, TypeError, "heights of its own"),
        ("f4", FOOTPRINT, HEIGHTS.T, ValueError, r"footprint's shape \(3, 4\), got \(4, 3\)"),
        ("f4", FOOTPRINT, HEIGHTS[None], ValueError, "footprint's shape"),
        ("f4", FOOTPRINT, 1, ValueError, "footprint's shape"),
        ("f4", FOOTPRINT, HEIGHTS + np.inf, ValueError, "finite"),
        ("f2", FOOTPRINT, HEIGHTS * 1e5, ValueError, "finite as float16"),
        ("f4", FOOTPRINT, HEIGHTS * 1j, TypeError, "heights has dtype complex"),
        ("u1", FOOTPRINT, HEIGHTS / 2, ValueError, "whole numbers"),
        ("?", FOOTPRINT, HEIGHTS, TypeError, "got bool"),
    ],
)
def test_refusals_leave_out_untouched(dtype, footprint, heights, error, words):
    out = np.ones((5, 5), dtype)
    with pytest.raises(error, match=words):
        gm.gradient(np.zeros_like(out), footprint, heights=heights, out=out)
    assert out.all()
