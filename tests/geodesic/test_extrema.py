from fractions import Fraction

import numpy as np
import pytest
from scipy import ndimage
from skimage import morphology

import gpumorph as gm
from tests.support import samples
from tests.support.samples import DTYPES, assert_same

BOX = np.ones((3, 3), bool)


def levels(dtype, seed=0):
    """Few levels make plateaus. The dtype's extreme and special values are among them."""
    rng = np.random.default_rng(seed)
    values = samples.image((400,), dtype, seed, nan=0)
    values = np.concatenate([np.sort(values)[[0, 1, -2, -1]], values[:2]])
    if dtype.kind == "f":
        tiny = np.finfo(dtype).smallest_subnormal
        values = np.append(values, np.array([0, -0.0, tiny, 1, 1.5, np.nan, np.nan], dtype))
    return rng.choice(values, (6, 9)).repeat(rng.integers(1, 3, 9), axis=1)


def component(mask, at):
    labels = ndimage.label(mask, BOX)[0]
    return labels == labels[at]


def regional_maxima(image):
    marks = np.zeros(image.shape, bool)
    for at in zip(*np.nonzero(image == image), strict=True):
        plateau = component(image == image[at], at)
        around = image[ndimage.binary_dilation(plateau, BOX) & ~plateau & (image == image)]
        marks[at] = around.size and (around < image[at]).all()
    return marks


def h_maxima(image, h):
    """In exact arithmetic."""

    def drop(high, low):
        if high <= low:
            return 0
        return np.inf if np.inf in (high, -low) else Fraction(high) - Fraction(low)

    numbers, marks = image[image == image].tolist(), np.zeros(image.shape, bool)
    if drop(max(numbers), min(numbers)) >= h:
        for at in zip(*np.nonzero(image == image), strict=True):
            level = image[at].item()
            near = [[x == x and drop(level, x) < h for x in row] for row in image.tolist()]
            marks[at] = not (image[component(near, at)] > level).any()
    return marks


@pytest.mark.parametrize("dtype", DTYPES, ids=str)
def test_equal_their_definitions(dtype, backend):
    image = levels(dtype)
    negated = gm.negate(image)
    assert_same(gm.regional_maxima(image, backend=backend), regional_maxima(image))
    assert_same(gm.regional_minima(negated, backend=backend), regional_maxima(image))
    for h in (0.5, 100) if dtype.kind == "f" else (1, 100, 256**dtype.itemsize - 1, 10**30):
        assert_same(gm.h_maxima(image, h, backend=backend), h_maxima(image, h))
    assert_same(gm.h_minima(negated, 1, backend=backend), h_maxima(image, 1))


@pytest.mark.parametrize("dtype", ["u1", "i2"])
@pytest.mark.parametrize("connectivity", [1, 3])
def test_equal_scikit_image(dtype, connectivity, backend):
    image = (samples.image((6, 11, 14), dtype) % 9 * 5).astype(dtype)
    near, options = (
        np.asarray(gm.neighborhood(3, connectivity)),
        {"connectivity": connectivity, "backend": backend},
    )
    assert_same(gm.regional_maxima(image, **options), morphology.local_maxima(image, near))
    assert_same(gm.regional_minima(image, **options), morphology.local_minima(image, near))
    assert_same(gm.h_maxima(image, 9.5, **options), morphology.h_maxima(image, 10, near) > 0)
    assert_same(gm.h_minima(image, 10, **options), morphology.h_minima(image, 10, near) > 0)


def test_each_image_of_a_batch_has_its_own_range(backend):
    rows = np.array([[5, 5, 5], [1, 3, 1], [1, 9, 1], [7, np.nan, 7], [np.nan] * 3], "f4").T
    options = {"axes": 0, "backend": backend}
    assert gm.regional_maxima(rows, **options).sum(axis=0).tolist() == [0, 1, 1, 0, 0]
    assert gm.h_maxima(rows, 3, **options).sum(axis=0).tolist() == [0, 0, 1, 0, 0]


def test_floats_are_never_rounded_into_one_level(backend):
    close = np.array([-50, 1e-9, 2e-9, -50], "f4")
    assert gm.h_maxima(close, 10, backend=backend).tolist() == [0, 0, 1, 0]
    large = np.array([0, 1e20, 1e20, 2e20, 0], "f4")
    assert gm.h_maxima(large, 1e-50, backend=backend).tolist() == [0, 0, 0, 1, 0]


@pytest.mark.parametrize("h", [0, -1, np.nan, np.inf, "3", True])
def test_bad_h(h):
    with pytest.raises((TypeError, ValueError), match="h must be"):
        gm.h_maxima(np.zeros(3), h)
