"""Within ``config(ties="original")``, the drop-ins give their originals' very bits and pixels."""

import numpy as np
import pytest
import scipy.ndimage
import skimage.segmentation
from numpy.testing import assert_array_equal

import gpumorph as gm
import gpumorph.skimage
from gpumorph import handover, ndimage
from gpumorph.ndimage import distance
from tests.support import samples

SHAPES = [(90,), (23, 37), (1, 20), (20, 1), (7, 9, 18), (4, 3, 5, 4)]
SPACINGS = [1, 0.65, 0.1, 0.29, 3.7, 2]
HOST_BACKENDS = pytest.mark.parametrize("backend", ["reference", "cpu"])
ON_X86 = pytest.mark.skipif(not distance._ROUNDS_AS_SCIPY, reason="such calls go to SciPy here")


@pytest.fixture
def _nothing_handed_over(monkeypatch):
    monkeypatch.setattr(handover, "theirs", None)


def cases(shape):
    rng = np.random.default_rng(0)
    for density in (0.5, 0.9, 0.99):
        mask = rng.random(shape) < density
        mask.flat[rng.integers(mask.size)] = False
        for spacing in (None, 0.65, rng.choice(SPACINGS, len(shape)).tolist()):
            yield mask, spacing


@ON_X86
@HOST_BACKENDS
@pytest.mark.usefixtures("_nothing_handed_over")
@pytest.mark.parametrize("shape", SHAPES, ids=str)
def test_distances_and_nearest_pixels(shape, backend):
    for mask, spacing in cases(shape):
        distances, indices = scipy.ndimage.distance_transform_edt(mask, spacing, True, True)
        with gm.config(ties="original", backend=backend):
            alone = ndimage.distance_transform_edt(np.asfortranarray(mask), spacing)
            both = ndimage.distance_transform_edt(mask, spacing, True, True)
        assert_array_equal(alone, distances, strict=True)
        assert_array_equal(both[0], distances, strict=True)
        assert_array_equal(both[1], indices, strict=True)


@ON_X86
def test_distances_on_several_threads():
    mask = np.random.default_rng(0).random((70, 90, 110)) < 0.999
    with gm.config(ties="original"):
        found = ndimage.distance_transform_edt(mask, (2.9, 0.26, 0.26))
    assert_array_equal(found, scipy.ndimage.distance_transform_edt(mask, (2.9, 0.26, 0.26)))


def test_each_rule_keeps_its_own_jobs():
    line = np.arange(6) > 0
    for _ in range(2):
        assert ndimage.distance_transform_edt(line, 0.65)[5] == 3.2500000000000004
        with gm.config(ties="original"):
            assert ndimage.distance_transform_edt(line, 0.65)[5] == 3.25


@ON_X86
@HOST_BACKENDS
def test_no_zero_is_still_infinitely_far(backend):
    with gm.config(ties="original", backend=backend):
        distances, indices = ndimage.distance_transform_edt(np.ones((2, 3)), 0.65, True, True)
    assert np.isinf(distances).all()
    assert (indices == -1).all()


@ON_X86
@pytest.mark.usefixtures("_nothing_handed_over")
@pytest.mark.parametrize("shape", SHAPES, ids=str)
def test_expanded_labels(shape):
    for mask, spacing in cases(shape):
        labels = ~mask * np.arange(1, mask.size + 1).reshape(shape)
        with gm.config(ties="original"):
            found = gpumorph.skimage.segmentation.expand_labels(labels, 3.25, spacing)
        expected = skimage.segmentation.expand_labels(labels, 3.25, spacing)
        assert_array_equal(found, expected, strict=True)


@pytest.mark.parametrize("name", ["distance_transform_cdt", "distance_transform_bf"])
def test_ties_that_we_cannot_reproduce_are_scipys_work(name):
    mask = samples.image((9, 11), bool)
    with gm.config(ties="original"):
        found = getattr(ndimage, name)(mask, "taxicab", return_indices=True)
    expected = getattr(scipy.ndimage, name)(mask, "taxicab", return_indices=True)
    assert_array_equal(found[1], expected[1])


def test_another_rule_is_refused():
    with pytest.raises(ValueError, match="ties"):
        gm.config(ties="scipy")
