"""Convex hulls with long edges, on which many pixels lie exactly."""

import numpy as np
import pytest
import skimage.morphology
from numpy.testing import assert_array_equal

import gpumorph as gm
from gpumorph import handover
from gpumorph.skimage import morphology


@pytest.mark.parametrize("name", ["convex_hull_image", "convex_hull_object"])
@pytest.mark.parametrize("backend", ["reference", "cpu"])
def test_equals_skimage(name, backend, monkeypatch):
    monkeypatch.setattr(handover, "theirs", None)
    rng = np.random.default_rng(0)
    for turn in range(60):
        shape = rng.integers(1, 70, 2)
        mask = rng.random(shape) < (0.001, 0.01, 0.4)[turn % 3] / (1 + (shape.prod() > 900))
        mask.flat[rng.integers(mask.size)] = True
        with gm.config(backend=backend):
            found = getattr(morphology, name)(mask)
        assert_array_equal(found, getattr(skimage.morphology, name)(mask), strict=True)


def test_any_byte_of_a_mask_is_true():
    mask = np.uint8([[1, 0, 255], [0, 0, 0], [2, 0, 0]]).view(bool)
    assert morphology.convex_hull_image(mask).sum() == 6
