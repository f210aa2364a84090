"""Estimating from a sample of pixels what it would cost to measure labels run by run."""

import numpy as np

_SAMPLES = 1024
_PIXELS_PER_SAMPLE = 256  # at least, since sampling a pixel costs as much as measuring many
_FEWEST_SAMPLES = 128
# Steps of the golden ratio spread the sample evenly, and fall in with no period of the image.
_FRACTIONS = np.arange(_SAMPLES) * (np.sqrt(5) - 1) / 2 % 1
# A run that continues none in the row above likely has a row of its own in its list's table.
# Sorting and merging that row costs as much as this many more runs.
_RUNS_PER_ROW = 6


def _places(image: np.ndarray) -> np.ndarray:
    count = max(image.size // _PIXELS_PER_SAMPLE, _FEWEST_SAMPLES)
    return (_FRACTIONS[:count] * image.size).astype(np.intp)


def values(image: np.ndarray) -> np.ndarray:
    """Return the sample's pixels. All images of one shape are sampled at the same places."""
    return image.flat[_places(image)]


def per_pixel(labels: np.ndarray, zeros: bool) -> float:
    """Return the runs for each pixel, with scattered ones counted several times.

    Runs of 0 count only with `zeros`.
    """
    width = labels.shape[-1]
    sample = _places(labels)
    own = labels.flat[sample]
    counts = (own != 0) | zeros
    starts_a_run = (own != labels.flat[sample - 1]) | (sample % width == 0)
    is_scattered = (own != labels.flat[sample - width]) | (sample < width)

    counted = int(np.count_nonzero(counts))
    scattered_share = np.count_nonzero(is_scattered & counts) / max(counted, 1)
    runs = np.count_nonzero(starts_a_run & counts) / len(sample)
    return float(runs * (1 + _RUNS_PER_ROW * scattered_share))
