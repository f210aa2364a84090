"""Thresholded convolution, as in the reference but on several threads."""

import numpy as np

from gpumorph.backend.cpu import threads
from gpumorph.backend.reference.filters import fft
from gpumorph.planning.filters.step import Filter


def apply(step: Filter, image: np.ndarray, out: np.ndarray) -> np.ndarray:
    return fft.apply(step, image, threads.count(64 * image.size))
