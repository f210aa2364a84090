"""Extended maxima and minima, against scikit-image and on shapes whose peaks are known."""

import numpy as np
import pytest
from skimage import draw, morphology

import gpumorph as gm
from examples import separate_cells
from tests.support import optional, samples
from tests.support.samples import assert_same


def by_scikit_image(image, h, steps):
    near = np.asarray(gm.neighborhood(image.ndim, steps))
    if image.dtype.kind == "f":
        lowered = image - image.dtype.type(h)
    else:
        lowered = np.maximum(image.astype(float) - int(h), np.iinfo(image.dtype).min)
    left = morphology.reconstruction(lowered.astype(float), image.astype(float), footprint=near)
    return morphology.local_maxima(left, near)


@pytest.mark.parametrize("dtype", ["u1", "i1", "i2", "u4", "f2", "f4", "f8"])
def test_as_scikit_image(dtype, backend):
    rng = np.random.default_rng(0)
    for shape, steps in (((30, 41), 1), ((30, 41), 2), ((6, 7, 9), 3)):
        image = rng.integers(-120, 120, shape).astype("i1").astype(dtype)
        for h in (0, 0.7, 30.3, 200):
            expected = by_scikit_image(image, h, steps)
            options = {"connectivity": steps, "backend": backend}
            assert_same(gm.extended_maxima(image, h, **options), expected)
            assert_same(gm.extended_minima(gm.negate(image), h, **options), expected)


def test_a_peak_must_stand_out_by_more_than_h(backend):
    for dtype in ("u1", "i8", "f4"):
        image = np.array([0, 3, 0, 4, 0], dtype)
        found = [gm.extended_maxima(image, h, backend=backend).sum() for h in (2, 3, 4, 10**30)]
        assert found == [2, 1, 0, 0]


def test_a_mask_has_peaks_only_below_a_height_of_1(backend):
    mask = np.array([0, 1, 1, 0], bool)
    assert_same(gm.extended_maxima(mask, 0.9, backend=backend), mask)
    assert not gm.extended_maxima(mask, 1, backend=backend).any()


def test_nothing_passes_a_nan(backend):
    image = np.array([0, 5, 4, np.nan, 4, 9, 0])
    assert np.flatnonzero(gm.extended_maxima(image, 2, backend=backend)).tolist() == [1, 2, 5]


def test_one_seed_for_each_ellipse():
    rng = np.random.default_rng(0)
    mask = np.zeros((600, 600), bool)
    for y, x in np.ndindex(10, 10):
        radii = rng.uniform((7, 14), (12, 26))
        mask[draw.ellipse(60 * y + 30, 60 * x + 30, *radii, rotation=rng.uniform(0, 3))] = True
    depth = gm.distance_transform(mask)
    assert gm.label(gm.h_maxima(depth, 1)).max() > 100
    assert gm.label(gm.extended_maxima(depth, 1)).max() == 100
    assert separate_cells.separate(np.uint8(200) * mask).max() == 100


def test_batches_and_chunks():
    image = samples.terrain((3, 40, 50), "u1")
    expected = np.stack([by_scikit_image(plane, 9, 2) for plane in image])
    for given in (image, *optional.in_chunks(image, 16)):
        assert_same(np.asarray(gm.extended_maxima(given, 9, axes=(1, 2))), expected)


@pytest.mark.parametrize("h", [-1, np.nan, np.inf, "2", None])
def test_refused(h):
    with pytest.raises((TypeError, ValueError), match="h must be a finite number of at least 0"):
        gm.extended_maxima(np.ones(3), h)
