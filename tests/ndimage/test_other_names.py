"""The rest of scipy.ndimage, and the arguments that only CuPy has."""

import pickle
import sys
import types

import cupy
import numpy as np
import pytest
import scipy.ndimage

from gpumorph import ndimage
from tests.support import samples
from tests.support.samples import assert_same

MASK = samples.image((9, 12), bool, density=0.85)


def test_other_names_are_scipys():
    assert set(scipy.ndimage.__all__) <= set(dir(ndimage))
    image = MASK.astype(float)
    assert_same(ndimage.gaussian_filter(image, 2), scipy.ndimage.gaussian_filter(image, 2))
    assert ndimage.find_objects(np.array([0, 1, 1])) == [(slice(1, 3),)]
    assert pickle.loads(pickle.dumps(ndimage.zoom)) is ndimage.zoom
    assert not hasattr(ndimage, "no_such_filter")


def test_device_arrays_go_to_cupyx(monkeypatch):
    twin, row = types.ModuleType("cupyx.scipy.ndimage"), cupy.asarray(np.zeros(3))
    twin.zoom = lambda input, zoom: (input, zoom)
    monkeypatch.setitem(sys.modules, twin.__name__, twin)
    assert ndimage.zoom(input=row, zoom=2) == (row, 2)
    with pytest.raises(TypeError, match=r"has no watershed_ift.*\.get\(\)"):
        ndimage.watershed_ift(row, row)


def test_sizes_as_a_structure_on_the_device():
    found = ndimage.binary_dilation(cupy.asarray(np.array([0, 0, 1, 0, 0], bool)), (3,))
    assert found.get().tolist() == [0, 1, 1, 1, 0]
    for name in ("erosion", "dilation", "opening", "closing", "fill_holes", "propagation"):
        ours, theirs = (getattr(m, f"binary_{name}") for m in (ndimage, scipy.ndimage))
        for sizes, shape in (((3, 2), (3, 2)), (3, (3, 3))):
            assert_same(ours(cupy.asarray(MASK), sizes).get(), theirs(MASK, np.ones(shape)))


def test_cupys_arguments_for_distances():
    edt, mask = ndimage.distance_transform_edt, cupy.asarray(MASK)
    expected = scipy.ndimage.distance_transform_edt(MASK)
    found = edt(image=mask, float64_distances=False, block_params=(1, 32, 2))
    assert_same(found.get(), expected.astype("f4"))
    distances, indices = cupy.zeros(MASK.shape, "f4"), cupy.zeros((2, *MASK.shape), "i2")
    edt(mask, None, True, True, distances, indices, float64_distances=False)
    assert_same(distances.get(), expected.astype("f4"))
    np.testing.assert_allclose(np.hypot(*(indices.get() - np.indices(MASK.shape))), expected)


def test_a_signed_pixel_size():
    found = ndimage.distance_transform_edt([[0, 1], [1, 1]], sampling=(-30, 30))
    np.testing.assert_allclose(found, [[0, 30], [30, 30 * 2**0.5]])


def test_the_gradient_of_a_mask():
    grown, shrunk = scipy.ndimage.grey_dilation(MASK, 2), scipy.ndimage.grey_erosion(MASK, 2)
    assert_same(ndimage.morphological_gradient(MASK, 2), grown & ~shrunk)
