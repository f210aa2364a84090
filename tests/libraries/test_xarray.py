"""Labelled arrays."""

import numpy as np
import pytest

import gpumorph as gm
from gpumorph import ndimage
from tests.support import optional
from tests.support.every_operator import CALLS, IMAGE, assert_gives
from tests.support.samples import assert_same

da = optional.module("dask.array")
xr = pytest.importorskip("xarray")
MAP = xr.DataArray(IMAGE, {"y": np.arange(9) * 30, "time": 7}, ("y", "x"), "dem", {"units": "m"})


@pytest.mark.parametrize("name", [name for name in CALLS if "." not in name])
def test_a_data_array_comes_back(name):
    found = CALLS[name](MAP)
    assert_gives(found, CALLS[name], IMAGE)
    first = found[0] if isinstance(found, tuple) else found
    assert (first.dims, first.name) == (MAP.dims, "dem")
    assert first.coords.identical(MAP.coords)


def test_attributes_and_named_axes():
    xr.testing.assert_identical(gm.erode(MAP, axes="x"), MAP.copy(data=gm.erode(IMAGE, axes=1)))
    assert_same(gm.erode(MAP, [[1, 1]], axes=("x", "y")).data, gm.erode(IMAGE, [[1], [1]]))
    assert gm.label(MAP > 50, axes="x", return_count=True)[1].dims == ("y",)
    assert gm.distance_transform(MAP, return_indices=True)[1].dims == ("axis", "y", "x")
    assert gm.explain(gm.erode, MAP, axes="x").backend == "cpu"
    with pytest.raises(ValueError, match="'z' not found"):
        gm.erode(MAP, axes="z")
    with pytest.raises(TypeError, match="DataArray"):
        gm.erode(IMAGE, axes="x")


def test_chunks_stay_lazy():
    found = gm.opening(MAP.copy(data=da.from_array(IMAGE, 4)), gm.disk(2))
    assert isinstance(found.data, da.Array)
    assert_same(found.values, gm.opening(IMAGE, gm.disk(2)))


def test_other_arrays_are_matched_by_dims():
    assert_same(gm.supremum(MAP, (98 - MAP).T).data, np.maximum(IMAGE, 98 - IMAGE))
    out = xr.zeros_like(MAP.T)
    assert gm.erode(MAP, out=out) is out
    assert_same(out.data.T, gm.erode(IMAGE))
    with pytest.raises(ValueError, match="align"):
        gm.supremum(MAP, MAP[::-1])


def test_the_drop_in_gives_an_array_as_scipy_does():
    for row in map(xr.DataArray, ([1, 2, 3], *optional.in_chunks(np.array([1, 2, 3]), 2))):
        assert_same(ndimage.grey_erosion(row, 3), np.array([1, 1, 2]))


def test_a_footprint_is_matched_by_the_names_of_its_dims():
    cells = np.array([[1, 1, 0], [0, 1, 0], [0, 0, 0]])
    named, expected = xr.DataArray(cells.T, dims=("x", "y")), gm.erode(IMAGE, cells)
    assert_same(gm.erode(MAP, named).data, expected)
    assert_same(gm.erode(MAP, named.T, axes=("x", "y")).data, expected)
    assert_same(gm.hit_or_miss(MAP > 50, named).data, gm.hit_or_miss(IMAGE > 50, cells))
    assert_same(gm.erode(MAP, xr.DataArray(cells)).data, expected)
    with pytest.raises(ValueError, match=r"footprint must have the dims \('y', 'x'\)"):
        gm.erode(MAP, named.rename(y="z"))


def test_nothing_newer_than_xarray_2025_1_is_needed(monkeypatch):
    monkeypatch.delattr(xr.Coordinates, "drop_dims", raising=False)
    assert list(gm.label(MAP > 50, axes="y", return_count=True)[1].coords) == ["time"]


@pytest.mark.parametrize("dtype", ["f4", "i4", ">i4"])
def test_only_results_of_the_same_quantity_keep_its_units(dtype):
    of_values = {"units": "m", "_FillValue": -9, "scale_factor": 2, "valid_range": (0, 9)}
    attrs = {"source": "survey", "missing_value": -8, "add_offset": 1, **of_values}
    terrain = xr.DataArray(np.eye(5).astype(dtype), dims=("y", "x"), attrs=attrs)
    for operator in (gm.erode, gm.fill_holes, gm.median_filter):
        assert operator(terrain).attrs == attrs
    for operator in (
        gm.label,
        gm.watershed,
        gm.regional_maxima,
        gm.distance_transform,
        gm.local_thickness,
    ):
        assert operator(terrain).attrs == {"source": "survey"}
    assert terrain.attrs == attrs


def test_a_wrong_keyword_names_the_function():
    with pytest.raises(TypeError, match=r"label\(\) got an unexpected keyword argument 'mode'"):
        gm.label(xr.DataArray(np.ones(3, int)), mode="wrap")
