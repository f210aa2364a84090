"""Content on which scikit-image is quicker than our kernels, as a sample of pixels shows it."""

import numpy as np

from gpumorph import sampled_runs
from gpumorph.dropins import conditions
from gpumorph.dropins.records import Condition, Given

_MANY_PIXELS = 2**16  # In a smaller image, the sample would cost more than it can save.
_FEW_CANDIDATES = 0.005  # of all pixels
_LITTLE_OF_A_MASK = 0.05  # of all pixels
_SCATTERED_RUNS = 5  # for each pixel, as `sampled_runs` counts them; the most is 7


def _has_few_candidates(given: Given) -> bool:
    """scikit-image scans each row for its extrema, and examines only those candidates further.

    Our passes over the whole image then take longer. A constant image has no candidate at all.
    """
    image = given.image
    if image.size < _MANY_PIXELS or image.dtype.kind not in "iuf" or image.shape[-1] < 3:
        return False
    own = sampled_runs.values(image[..., 1:-1])
    if (own == own[0]).all():
        return bool(image.min() == image.max())

    left = sampled_runs.values(image[..., :-2])
    right = sampled_runs.values(image[..., 2:])
    rises = (left < own) & (own < right)
    falls = (left > own) & (own > right)
    return bool(np.mean(~(rises | falls)) < _FEW_CANDIDATES)


def _has_a_sparse_mask_and_short_rows(given: Given) -> bool:
    """scikit-image skips what the mask leaves out, while our sums go along every short row."""
    mask = given["mask"]
    if type(mask) is not np.ndarray or mask.size < _MANY_PIXELS:
        return False
    is_short = mask.shape[-1] < conditions.SHORT_ROW
    return is_short and bool(np.mean(sampled_runs.values(mask) != 0) < _LITTLE_OF_A_MASK)


def _is_a_scattered_volume(given: Given) -> bool:
    """We join runs of equal values, and here nearly every pixel is a run of its own."""
    image = given.image
    if image.ndim != 3 or image.size < _MANY_PIXELS or image.dtype.kind == "b":
        return False
    return sampled_runs.per_pixel(image, zeros=False) > _SCATTERED_RUNS


FEW_CANDIDATES = Condition(
    "gpumorph is no quicker on an image whose rows have hardly any extrema", _has_few_candidates
)
SPARSE_MASK = Condition(
    "gpumorph is no quicker with a sparse mask and a short last axis",
    _has_a_sparse_mask_and_short_rows,
)
SCATTERED_VOLUME = Condition(
    "gpumorph is no quicker on a volume of scattered values", _is_a_scattered_volume
)
