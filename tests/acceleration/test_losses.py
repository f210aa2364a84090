"""Calls on which our kernels would lose are left, and others of the same shape are taken."""

import numpy as np
import pytest
import scipy.ndimage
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
