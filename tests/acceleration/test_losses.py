"""Calls on which our kernels would lose are left, and others of the same shape are taken."""

import numpy as np
import pytest
import scipy.ndimage
import skimage.filters.rank
import skimage.measure
import skimage.morphology

import gpumorph as gm
from tests.support import accelerated


def reasons(function, image):
    expected = function(image)
    with gm.accelerate() as handle:
        accelerated.assert_alike(function(image), expected)
    return accelerated.reasons(handle)


@pytest.mark.parametrize("function", [scipy.ndimage.label, skimage.measure.label])
def test_labelling_noise_with_a_short_last_axis(function):
    noise = np.random.default_rng(0).random((90, 90, 4)) < 0.5
    assert "gpumorph is no quicker on noise with a short last axis" in reasons(function, noise)
    assert not reasons(function, noise.T.copy())
    assert not reasons(function, np.pad(np.ones((50, 50, 2), bool), [(20, 20), (20, 20), (1, 1)]))


def test_thinning_a_volume_with_a_short_last_axis():
    slab = np.pad(np.ones((70, 70, 2), bool), 1)
    assert reasons(skimage.morphology.skeletonize, slab)
    assert not reasons(skimage.morphology.skeletonize, slab.T.copy())


def test_clearing_rare_labels():
    scattered = np.random.default_rng(0).integers(0, 5000, (300, 300))
    assert reasons(skimage.morphology.remove_small_objects, scattered)
    stripes = scattered[:, :3].repeat([200, 70, 30], axis=1)
    assert not reasons(skimage.morphology.remove_small_objects, stripes)


@pytest.mark.parametrize("name", ["local_maxima", "local_minima"])
def test_extrema_of_an_image_with_hardly_any(name):
    function = getattr(skimage.morphology, name)
    ramp = np.arange(90_000, dtype=np.int32).reshape(300, 300)
    flat = np.zeros_like(ramp)
    assert "hardly any extrema" in str(reasons(function, ramp))
    assert "hardly any extrema" in str(reasons(function, flat))

    flat[7, 7] = 1  # The original must now fill a large plateau, as it must in the terraces.
    assert not reasons(function, flat)
    assert not reasons(function, ramp // 50)
    assert not reasons(function, ramp % 7)


@pytest.mark.parametrize("name", ["mean", "sum"])
def test_sums_with_a_sparse_mask_and_a_short_last_axis(name):
    def within(mask):
        function = getattr(skimage.filters.rank, name)
        return function(np.ones(mask.shape, np.uint8), np.ones((3, 3, 3)), mask=mask)

    sparse = np.random.default_rng(0).random((150, 150, 4)) < 0.001
    assert "a sparse mask" in str(reasons(within, sparse))
    assert not reasons(within, ~sparse)
    assert not reasons(within, sparse.T.copy())


def test_labelling_a_volume_of_scattered_values():
    scattered = np.random.default_rng(0).integers(0, 5000, (42, 42, 42))
    assert "scattered values" in str(reasons(skimage.measure.label, scattered))
    assert not reasons(skimage.measure.label, scattered % 2)
