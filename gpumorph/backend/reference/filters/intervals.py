"""Machado, Hashimoto and Lago's binary erosion by the density of runs.

A pixel's density is the length of the run that ends there. An interval of the footprint fits
where the density at its end is at least its length, so one test stands for the whole interval.
"""

import numpy as np

from gpumorph.backend.reference.filters import borders
from gpumorph.planning.filters import chords
from gpumorph.planning.filters.step import Filter


def apply(step: Filter, image: np.ndarray) -> np.ndarray:
    """Filter a mask. A dilation is the erosion of the complement."""
    axis, ends, lengths = chords.intervals(step.window.dense())
    extended = borders.extend(image, step.window, step.mode, step.outside)
    inside = ~extended if step.dilate else extended

    positions = np.arange(inside.shape[axis]).reshape((-1,) + (1,) * (image.ndim - 1 - axis))
    last_gap = np.maximum.accumulate(np.where(inside, -1, positions), axis)
    density = positions - last_gap

    # The longest interval comes first, since it leaves the fewest candidates.
    candidates = np.argwhere(np.ones(image.shape, bool))
    for end, length in zip(ends, lengths, strict=True):
        at_end = tuple((candidates + end).T)
        candidates = candidates[density[at_end] >= length]

    # The window fits at the candidates that are left.
    result = np.full(image.shape, step.dilate)
    result[tuple(candidates.T)] = not step.dilate
    return result
