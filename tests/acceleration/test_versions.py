"""Whichever versions are installed, they keep their meaning. `make lowest` runs this too."""

import numpy as np
import pytest
from skimage import morphology

import gpumorph as gm


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_an_object_of_exactly_the_least_size():
    """scikit-image 0.25 keeps it, and 0.26 removes it."""
    mask = np.tile([True, True, False], 10_000)
    expected = morphology.remove_small_objects(mask, min_size=2)
    with gm.accelerate() as handle:
        assert np.array_equal(morphology.remove_small_objects(mask, min_size=2), expected)
    assert "remove_small_objects" in handle.report()
