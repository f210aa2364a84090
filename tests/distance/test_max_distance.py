"""Distances that stop at `max_distance`, against SciPy's and against their definition."""

import cupy
import numpy as np
import pytest
from scipy import ndimage

import gpumorph as gm
from tests.support import optional, samples
from tests.support.samples import assert_same

da = optional.module("dask.array")
ORDERS = {"euclidean": 2, "cityblock": 1, "chessboard": np.inf}


def few_zeros(shape):
    mask = samples.image(shape, bool, density=0.99)
    mask.flat[3] = False
    return mask


def by_scipy(mask, metric):
    if metric == "euclidean":
        return ndimage.distance_transform_edt(mask)
    return ndimage.distance_transform_cdt(mask, metric).astype(float)


def by_definition(mask, metric, sampling):
    pixels = np.moveaxis(np.indices(mask.shape), 0, -1)
    gaps = (pixels[..., None, :] - np.argwhere(~mask)) * sampling
    return np.linalg.norm(gaps, ORDERS[metric], axis=-1).min(axis=-1)


@pytest.mark.parametrize("shape", [(150,), (40, 70), (9, 17, 34)], ids=str)
@pytest.mark.parametrize("metric", ORDERS)
def test_the_lesser_of_scipys_distance_and_the_maximum(shape, metric, backend):
    mask = few_zeros(shape)
    distances = by_scipy(mask, metric)
    for most, dtype in ((0, "f4"), (3, "f4"), (2.7, "f2"), (2.7, "f4"), (5**0.5, "f8")):
        options = {"metric": metric, "max_distance": most, "dtype": dtype, "backend": backend}
        assert distances.max() > most
        assert_same(gm.distance_transform(mask, **options), distances.clip(max=most).astype(dtype))


@pytest.mark.parametrize("shape", [(700, 901), (5000, 3), (2, 50_000)], ids=str)
def test_large_images_on_the_cpu(shape):
    mask = few_zeros(shape)
    expected = by_scipy(mask, "euclidean").clip(max=6.5).astype("f4")
    assert_same(gm.distance_transform(mask, max_distance=6.5), expected)


@pytest.mark.parametrize("sampling", [(1, 1), (0.5, 2), (0.1, 0.3), (np.pi / 4, 7)], ids=str)
@pytest.mark.parametrize("metric", ORDERS)
def test_any_spacing_in_memory_and_in_chunks(metric, sampling, backend):
    mask = few_zeros((31, 40))
    most = 5.5 * min(sampling)
    expected = by_definition(mask, metric, sampling).clip(max=most)
    options = {"metric": metric, "sampling": sampling, "max_distance": most, "backend": backend}
    for given in (mask, np.asfortranarray(mask), *optional.in_chunks(mask, (11, 14))):
        found = gm.distance_transform(given, dtype="f8", **options)
        np.testing.assert_allclose(found, expected, rtol=1e-14)
    found = gm.distance_transform(mask, **options)
    np.testing.assert_allclose(found, expected, rtol=1e-7)


@pytest.mark.parametrize("most", [1, 4, 4.5, 12, 25, 1e4])
@pytest.mark.parametrize("chunks", [(1, 30), (5, 7), ((19, 1), (2, 28))], ids=str)
def test_the_halo_is_wide_enough_for_a_lone_zero(chunks, most):
    for place in ((0, 0), (9, 10), (19, 29)):
        mask = np.ones((20, 30), bool)
        mask[place] = False
        found = gm.distance_transform(da.from_array(mask, chunks), max_distance=most)
        assert_same(found.compute(), by_scipy(mask, "euclidean").clip(max=most).astype("f4"))


def test_a_chunk_reads_only_its_neighbours_and_only_on_compute():
    read = set()

    def noting(chunk, block_id=None):
        read.add(block_id)
        return chunk

    mask = few_zeros((60, 60))
    chunked = da.from_array(mask, 10).map_blocks(noting, meta=mask[:0, :0])
    found = gm.distance_transform(chunked, max_distance=8)
    assert not read
    corner = found.blocks[0, 0].compute(scheduler="synchronous")
    assert read == {(0, 0), (0, 1), (1, 0), (1, 1)}
    assert_same(corner, by_scipy(mask, "euclidean").clip(max=8)[:10, :10].astype("f4"))


def test_the_plan_tells_the_maximum_and_reaches_no_further():
    volume = np.broadcast_to(True, (200, 200, 200))
    options = {"axes": (0, 2), "sampling": (2, 0.5)}
    plan = gm.explain(gm.distance_transform, volume, max_distance=5, **options)
    assert "distances up to 5 in" in str(plan)
    assert plan.reach(3) == (2, 0, 10)
    # A halo that held the whole image would make one chunk of it.
    assert gm.explain(gm.distance_transform, volume, max_distance=900, **options).reach(3) is None


def test_with_no_zero_every_pixel_gets_the_maximum(backend):
    full = np.ones((4, 5))
    for dtype in ("f2", "f4", "f8"):
        options = {"dtype": dtype, "backend": backend}
        found = gm.distance_transform(full, max_distance=0.1, **options)
        assert_same(found, np.full(full.shape, 0.1, dtype))
        for endless in (np.inf, 10**400):
            assert np.isinf(gm.distance_transform(full, max_distance=endless, **options)).all()


@pytest.mark.parametrize(("dtype", "spacing"), [("f2", 1e5), ("f4", 1e60)])
def test_the_dtype_need_hold_only_the_maximum(dtype, spacing, backend):
    mask = np.array([[0, 1, 1], [1, 1, 1]])
    options = {"sampling": (spacing, 1), "dtype": dtype, "backend": backend}
    found = gm.distance_transform(mask, max_distance=9, **options)
    assert found.tolist() == [[0, 1, 2], [9, 9, 9]]
    with pytest.raises(ValueError, match="cannot hold"):
        gm.distance_transform(mask, max_distance=spacing, **options)


def test_a_subnormal_maximum_is_not_flushed(backend):
    found = gm.distance_transform(np.array([[0, 1], [1, 1]]), max_distance=1e-40, backend=backend)
    assert_same(found, np.array([[0, 1e-40], [1e-40, 1e-40]], "f4"))


@pytest.mark.simulated
def test_the_maximum_costs_the_device_no_launch_and_no_memory():
    mask = cupy.asarray(few_zeros((64, 64)))
    with cupy.simulator.trace() as plain:
        gm.distance_transform(mask)
    with cupy.simulator.trace() as lowered:
        gm.distance_transform(mask, max_distance=3)
    assert (lowered.launches, lowered.peak_bytes) == (plain.launches, plain.peak_bytes)


@pytest.mark.parametrize("most", [-1, np.nan, "2", True, (1, 2)], ids=repr)
def test_a_bad_maximum(most):
    with pytest.raises((TypeError, ValueError), match=r"max_distance must be .* at least 0"):
        gm.distance_transform(np.ones(3), max_distance=most)


def test_indices_are_refused():
    with pytest.raises(ValueError, match="max_distance cannot be used with return_indices"):
        gm.distance_transform(np.ones(3), max_distance=2, return_indices=True)
