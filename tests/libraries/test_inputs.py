"""What is not plainly an array is read rightly, or refused with the cure."""

import cupy
import numpy as np
import pytest
import scipy.ndimage
import scipy.sparse

import gpumorph as gm
from gpumorph import ndimage
from tests.support import optional, samples
from tests.support.samples import assert_same

h5py = optional.module("h5py")
strict = optional.module("array_api_strict")
ROW = np.array([0, 0, 9, 0, 0], "u1")


def test_a_dataset_as_output(tmp_path):
    with h5py.File(tmp_path / "data.h5", "w") as file:
        for name in "ab":  # A repeated call must store too.
            output = file.create_dataset(name, (3,), "u1")
            assert ndimage.grey_erosion(np.uint8([5, 6, 7]), 3, output=output) is output
            assert output[:].tolist() == [5, 5, 6]
        distances = file.create_dataset("distances", (3,), "f8")
        ndimage.distance_transform_edt(np.uint8([0, 1, 1]), distances=distances)
        assert distances[:].tolist() == [0, 1, 2]
        assert ndimage.label(np.uint8([1, 0, 1]), output=output) == 2
        assert output[:].tolist() == [1, 0, 2]
        assert gm.dilate(output).tolist() == [1, 2, 2]
        with pytest.raises(TypeError, match="out must be an array that can be written to"):
            gm.erode(np.uint8([5, 6, 7]), out=output)


@pytest.mark.filterwarnings("ignore:numpy.* size changed")
def test_no_mask_is_dropped(tmp_path):
    netCDF4 = optional.module("netCDF4")
    holed = np.ma.masked_equal([5.0, -1, 7], -1)
    with netCDF4.Dataset(tmp_path / "data.nc", "w") as file:
        file.createDimension("x", 3)
        variable = file.createVariable("height", "f8", "x")
        variable[:] = holed
        for masked in (variable, holed, [holed, holed]):
            with pytest.raises(TypeError, match=r"masked.*filled"):
                gm.erode(masked)
        variable[:] = [5, 6, 7]
        for whole in (variable, variable[:]):
            assert_same(gm.erode(whole), np.array([5.0, 5, 6]))
    assert_same(ndimage.grey_erosion(holed, 3), scipy.ndimage.grey_erosion(holed, 3))


def test_a_tuple_of_sizes_is_pointed_to_box():
    for _ in range(2):
        with pytest.warns(UserWarning, match=r"box\(5\)") as caught:
            assert_same(gm.dilate(ROW, (5,)), ROW)
        assert caught[0].filename == __file__
    assert gm.dilate(ROW, (1, 0, 1)).tolist() == [0, 9, 0, 9, 0]
    with pytest.raises(ValueError, match=r"box\(5, 5\)"):
        gm.erode(np.zeros((9, 9)), (5, 5))


@pytest.mark.parametrize("xp", [np, cupy, strict])
def test_an_array_of_no_axes_as_a_number(xp):
    image = samples.terrain((12, 15), "u1")
    for call in (
        lambda n: gm.h_maxima(image, n),
        lambda n: gm.erode(image, gm.disk(n), iterations=n, mode="constant", cval=n),
        lambda n: gm.isotropic_dilate(image > 99, n, sampling=n),
        lambda n: gm.remove_small_objects(image > 99, n, connectivity=n),
        lambda n: gm.supremum(image // 64, n),
    ):
        for number in (1, 2):
            assert_same(call(xp.asarray(np.array(number))), call(number))


def test_footprints_from_what_users_write():
    assert gm.disk(2.5) == gm.ellipsoid(2.5, 2.5)
    assert gm.ball(1.5) == gm.ellipsoid(1.5, 1.5, 1.5)
    assert gm.disk(3.0) == gm.disk(3)
    assert gm.box((3, 4)) == gm.box(3, 4)


@pytest.mark.parametrize("dtype", ["u1", "i8", "f2", "f4"])
def test_clipping_at_a_number(dtype, backend):
    image = samples.image((7, 9), dtype, nan=0.1)
    assert_same(gm.infimum(image, 100, backend=backend), np.minimum(image, 100))
    assert_same(gm.supremum(100, image, backend=backend), np.maximum(image, 100))


def test_refusals_name_the_cure():
    with pytest.raises(TypeError, match="is None"):
        gm.erode(None)
    with pytest.raises(TypeError, match="toarray"):
        gm.erode(scipy.sparse.eye_array(3))
    with pytest.raises(RuntimeError, match=r"footprint\.ndim"):
        ndimage.minimum_filter(ROW, footprint=np.eye(2))


def test_grey_operators_point_to_those_for_labels():
    assert gm.clear_border(np.array([1, 1, 3, 3, 0, 2, 0])).tolist() == [0, 0, 2, 2, 0, 2, 0]
    for grey, name in (
        (gm.clear_border, "clear_border_labels"),
        (gm.fill_holes, "fill_label_holes"),
        (gm.erode, "erode_labels"),
        (gm.dilate, "expand_labels"),
    ):
        assert name in grey.__doc__
