"""Signed distances, against two of SciPy's transforms."""

import numpy as np
import pytest
from scipy import ndimage

import gpumorph as gm
from tests.support import optional, samples
from tests.support.samples import assert_same

da = optional.module("dask.array")
xr = optional.module("xarray")


def by_scipy(mask, sampling=None):
    outside = ndimage.distance_transform_edt(~mask, sampling)
    inside = ndimage.distance_transform_edt(mask, sampling)
    return np.where(mask, -inside, outside)


def blobs(shape):
    smooth = ndimage.gaussian_filter(np.random.default_rng(0).random(shape), 4)
    return smooth > np.median(smooth)


@pytest.mark.parametrize("shape", [(150,), (1, 40), (40, 70), (9, 17, 34), (3, 4, 5, 6)], ids=str)
@pytest.mark.parametrize("dtype", ["f2", "f4", "f8"])
def test_equal_scipy(shape, dtype, backend):
    for mask in (blobs(shape), samples.image(shape, bool, density=0.1)):
        expected = by_scipy(mask)
        assert_same(gm.signed_distance(mask, dtype=dtype, backend=backend), expected.astype(dtype))
        found = gm.signed_distance(mask, max_distance=1.7, dtype=dtype, backend=backend)
        assert_same(found, expected.clip(-1.7, 1.7).astype(dtype))


@pytest.mark.parametrize("shape", [(700, 901), (5000, 3), (60, 70, 80)], ids=str)
def test_large_images_on_the_cpu(shape):
    mask = blobs(shape)
    assert_same(gm.signed_distance(mask), by_scipy(mask).astype("f4"))


@pytest.mark.parametrize("most", [np.inf, 3.3])
@pytest.mark.parametrize("sampling", [None, (2.5, 0.7), (1, np.pi)], ids=str)
def test_any_spacing_in_memory_and_in_chunks(sampling, most, backend):
    mask = blobs((31, 40))
    expected = by_scipy(mask, sampling).clip(-most, most)
    options = {"sampling": sampling, "max_distance": most, "dtype": "f8", "backend": backend}
    for given in (mask, np.asfortranarray(mask), *optional.in_chunks(mask, (11, 14))):
        found = gm.signed_distance(given, **options)
        np.testing.assert_allclose(found, expected, rtol=1e-14 if sampling else 0)


def test_each_image_of_a_batch_is_alone_and_may_be_all_inside_or_outside(backend):
    mask = blobs((12, 20))
    stack = np.stack([mask, np.zeros_like(mask), np.ones_like(mask)], axis=1)
    infinite = np.full(mask.shape, np.inf)
    expected = np.stack([by_scipy(mask), infinite, -infinite], axis=1).astype("f4")
    options = {"axes": (0, 2), "backend": backend}
    assert_same(gm.signed_distance(stack, **options), expected)
    assert_same(gm.signed_distance(stack, max_distance=2, **options), expected.clip(-2, 2))
    assert gm.signed_distance(stack[:0], **options).shape == (0, 3, 20)


def test_any_non_zero_value_is_inside_and_out_may_be_the_image(backend):
    image = np.array([[-0.0, 0, np.nan, -3, 1e-40, 0]] * 2, "f4")
    assert gm.signed_distance(image, out=image, backend=backend) is image
    assert image.tolist() == [[2, 1, -1, -2, -1, 1]] * 2


def test_its_levels_are_the_mask_grown_and_shrunk():
    mask = blobs((60, 70))
    signed = gm.signed_distance(mask)
    assert_same(signed <= 3, ndimage.binary_dilation(mask, gm.disk(3)))
    assert_same(signed < -3, ndimage.binary_erosion(mask, gm.disk(3), border_value=1))


def test_with_a_maximum_a_chunk_reads_only_its_neighbours():
    read = set()

    def noting(chunk, block_id=None):
        read.add(block_id)
        return chunk

    mask = blobs((60, 60))
    chunked = da.from_array(mask, 10).map_blocks(noting, meta=mask[:0, :0])
    found = gm.signed_distance(chunked, max_distance=8)
    assert not read
    found.blocks[0, 0].compute(scheduler="synchronous")
    assert read == {(0, 0), (0, 1), (1, 0), (1, 1)}


def test_xarray_names_the_axes_and_loses_the_units():
    mask = blobs((5, 20))
    named = xr.DataArray(mask.astype("f4"), dims=("t", "x"), attrs={"units": "K", "source": "a"})
    found = gm.signed_distance(named, axes="x")
    assert (found.dims, found.attrs) == (("t", "x"), {"source": "a"})
    assert_same(found.values, gm.signed_distance(mask, axes=1))


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"sampling": (1, 1, 1)}, ValueError, "one for each of 2 axes"),
        ({"max_distance": -1}, ValueError, "max_distance must be"),
        ({"dtype": int}, TypeError, "float16, float32 or float64"),
        ({"dtype": "f2", "sampling": 1e5}, ValueError, "cannot hold"),
        ({"out": np.zeros((3, 3))}, TypeError, "out must have the dtype.*float32"),
    ],
)
def test_refused(options, error, message):
    with pytest.raises(error, match=message):
        gm.signed_distance(np.ones((3, 3)), **options)
