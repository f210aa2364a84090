"""Quantiles, by sorting each window."""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from gpumorph.backend.reference.filters import borders
from gpumorph.integers import ceil_div
from gpumorph.planning.ranks.quantile import Quantile

_AT_ONCE = 2**22  # cells


def run(step: Quantile, operands: list[np.ndarray], out: np.ndarray | None) -> np.ndarray:
    image = operands[0]
    window = step.window
    image = image != 0 if image.dtype.kind == "b" else image
    extended = borders.extend(image, window, step.mode, step.outside)
    present = borders.extend(np.ones(image.shape, bool), window, "constant", step.mode != "ignore")
    wins = (extended != extended) & (not step.omit_nan)
    loses = np.isnan(extended) & step.omit_nan
    if step.numbers:
        wins = extended < step.numbers[0]
        loses = extended > step.numbers[1]
    views = [sliding_window_view(each, window.shape) for each in (extended, present & ~loses, wins)]

    result = np.empty(image.size, image.dtype)
    count = ceil_div(_AT_ONCE, math.prod(window.shape))
    for start in range(0, image.size, count):
        pixels = np.unravel_index(np.arange(start, min(start + count, image.size)), image.shape)
        values, counted, spoilt = (view[pixels][:, window.dense()] for view in views)
        index = step.index(counted.sum(axis=1))
        index[spoilt.any(axis=1)] = 0 if step.numbers else -1  # NumPy sorts NaN last.
        result[start : start + count] = np.sort(values)[np.arange(len(index)), index]
    return result.reshape(image.shape)
