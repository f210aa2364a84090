"""The arrays of the operators that take more than one, each made from a single image."""

import numpy as np
from scipy import ndimage

from gpumorph import arrays
from gpumorph.check import contents
from gpumorph.check.workload import Inputs

# Some floods take a launch for each step along a path. With one seed in this many pixels, a flood
# ends after a few thousand steps even in a spiral, whose whole path has millions.
_PIXELS_FOR_A_SEED = 256


def with_its_mirror(image: np.ndarray) -> Inputs:
    return image, image[::-1].copy()


def domes(image: np.ndarray) -> Inputs:
    """Return the marker and the mask of an h-dome transform, with h a tenth of the range."""
    if image.dtype.kind == "f":
        return image - 0.1, image
    height = np.iinfo(image.dtype).max // 10
    return np.maximum(image, height) - height, image


def seeds_and_mask(image: np.ndarray) -> Inputs:
    """Return a marker that has the image's values at scattered pixels, and the image."""
    lowest, _ = arrays.limits(image.dtype)
    marker = np.where(_seeds(image.shape), image, image.dtype.type(lowest))
    return marker, image


def relief_and_markers(image: np.ndarray) -> Inputs:
    """Return the image, and a label of its own for each of some scattered pixels."""
    seeds = _seeds(image.shape)
    markers = np.zeros(image.shape, np.int32)
    markers[seeds] = np.arange(1, np.count_nonzero(seeds) + 1)
    return image, markers


def corridor_and_markers(image: np.ndarray) -> Inputs:
    """Return a flat spiral between walls that are cut from the image, and a label near each end."""
    height, width = image.shape
    path = contents.spiral(max(height, width))[:height, :width]
    markers = np.zeros(image.shape, np.int32)
    markers[0, 0] = 2
    markers[height // 2, width // 2] = 1
    return np.where(path, 0, np.maximum(image, 1)).astype(image.dtype), markers


def labels_and_values(labels: np.ndarray) -> Inputs:
    """Return the labels, and floats whose sums are rounded."""
    noise = contents.image("noise", labels.shape, "float64")
    # The noise has only float32's digits, so its sums would be exact. Thirds fill all the digits.
    return labels, noise / 3 + 1


def objects_and_values(mask: np.ndarray) -> Inputs:
    """Return a label for each object of a mask, and bytes to measure."""
    labels, _ = ndimage.label(mask)
    return labels, contents.image("noise", mask.shape, "uint8")


def _seeds(shape: tuple[int, ...]) -> np.ndarray:
    return np.random.default_rng(2).random(shape, np.float32) < 1 / _PIXELS_FOR_A_SEED
