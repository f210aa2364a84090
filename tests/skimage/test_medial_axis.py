"""The medial axis, with its random ties."""

import numpy as np
import pytest
import scipy.ndimage
import skimage.morphology
from numpy.testing import assert_array_equal

import gpumorph as gm
from gpumorph import handover
from gpumorph.acceleration.handle import Acceleration
from gpumorph.acceleration.ledger import Ledger
from gpumorph.skimage import morphology
from tests.support import accelerated


def blobs(shape):
    return scipy.ndimage.gaussian_filter(np.random.default_rng(0).standard_normal(shape), 4) > -0.02


@pytest.mark.parametrize("backend", ["reference", "cpu"])
@pytest.mark.parametrize("shape", [(140, 150), (1, 90), (70, 2)])
def test_equals_skimage_and_leaves_the_generator_in_the_same_state(backend, shape, monkeypatch):
    monkeypatch.setattr(handover, "theirs", None)
    ours = np.random.default_rng(5)
    theirs = np.random.default_rng(5)
    for image in (blobs(shape), np.random.default_rng(1).random(shape) < 0.7):
        with gm.config(backend=backend):
            found = morphology.medial_axis(image, return_distance=True, rng=ours)
        expected = skimage.morphology.medial_axis(image, return_distance=True, rng=theirs)
        assert_array_equal(found, expected, strict=True)
    assert ours.random() == theirs.random()


@pytest.mark.parametrize("rng", [None, 3, "a generator"])
def test_a_check_is_not_misled_by_chance(rng):
    ledger = Ledger()
    with Acceleration(exact=True, check=True, ledger=ledger) as handle:
        given = np.random.default_rng(0) if rng == "a generator" else rng
        skimage.morphology.medial_axis(blobs((140, 150)), rng=given)
    assert accelerated.taken(handle) == {"medial_axis"}
    assert ledger.passes_a_check()
