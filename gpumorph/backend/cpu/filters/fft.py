"""Thresholded convolution, as in the reference but on several threads."""

import numpy as np

from gpumorph.backend.cpu import threads
from gpumorph.backend.reference.filters import fft
from gpumorph.planning.filters.step import Filter

_WORK_PER_PIXEL = 64


def apply(step: Filter, image: np.ndarray, out: np.ndarray) -> np.ndarray:
    """Return the filtered mask in an array of its own. `out` is not used."""
    return fft.apply(step, image, threads.count(_WORK_PER_PIXEL * image.size))
