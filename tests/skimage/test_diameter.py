"""The diameter filters, on images large enough to be opened dome by dome."""

import numpy as np
import pytest
import scipy.ndimage
import skimage.morphology
from numpy.testing import assert_array_equal

import gpumorph as gm
from gpumorph import handover
from gpumorph.skimage import morphology


@pytest.fixture(autouse=True)
def _nothing_handed_over(monkeypatch):
    monkeypatch.setattr(handover, "theirs", None)


@pytest.mark.parametrize("name", ["diameter_opening", "diameter_closing"])
@pytest.mark.parametrize("dtype", ["?", "u1", "i2", "f4"])
@pytest.mark.parametrize(
    ("backend", "shape"),
    [("cpu", (130, 140)), ("cpu", (5, 60, 61)), ("cpu", (20, 30)), ("reference", (6, 7, 12))],
)
def test_equals_skimage(name, dtype, backend, shape):
    rng = np.random.default_rng(0)
    relief = scipy.ndimage.gaussian_filter(rng.standard_normal(shape), 1)
    image = relief > 0.05 if dtype == "?" else (30 * relief + 100).astype(dtype)
    for threshold, connectivity in ((4, 1), (11, 2)):
        with gm.config(backend=backend):
            found = getattr(morphology, name)(image, threshold, connectivity)
        expected = getattr(skimage.morphology, name)(image, threshold, connectivity)
        assert_array_equal(found, expected, strict=True)


def test_a_diagonal_ridge_stays_though_it_holds_no_straight_line():
    image = np.zeros((150, 150), np.uint8)
    image[:20, :20] = np.eye(20)
    image[50:69, 50:69] = np.eye(19)
    opened = morphology.diameter_opening(image, 20, connectivity=2)
    assert np.argwhere(opened).tolist() == [[index, index] for index in range(20)]
