"""Quantiles, by sorting each window."""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from gpumorph.backend.reference.filters import borders
from gpumorph.integers import ceil_div
from gpumorph.planning.ranks.quantile import Quantile

_AT_ONCE = 2**22  # cells of windows that are copied at a time


def run(step: Quantile, operands: list[np.ndarray], out: np.ndarray | None) -> np.ndarray:
    image = operands[0]
    window = step.window
    if image.dtype.kind == "b":  # Any byte but 0 is true.
        image = image != 0
    extended = borders.extend(image, window, step.mode, step.outside)
    outside_counts = step.mode != "ignore"
    is_present = borders.extend(np.ones(image.shape, bool), window, "constant", outside_counts)

    if step.numbers:
        low, high = step.numbers
        propagates = extended < low
        is_omitted = extended > high
    else:
        is_nan = np.isnan(extended)
        propagates = is_nan & (not step.omit_nan)
        is_omitted = is_nan & step.omit_nan
    # NumPy sorts a true NaN last, whereas an integer that stands for a propagating NaN sorts first.
    nan_index = 0 if step.numbers else -1

    tables = (extended, is_present & ~is_omitted, propagates)
    views = [sliding_window_view(table, window.shape) for table in tables]
    result = np.empty(image.size, image.dtype)
    count = ceil_div(_AT_ONCE, math.prod(window.shape))
    for start in range(0, image.size, count):
        pixels = np.unravel_index(np.arange(start, min(start + count, image.size)), image.shape)
        values, counted, propagating = (view[pixels][:, window.dense()] for view in views)
        index = step.index(counted.sum(axis=1))
        index[propagating.any(axis=1)] = nan_index
        result[start : start + count] = np.sort(values)[np.arange(len(index)), index]
    return result.reshape(image.shape)
