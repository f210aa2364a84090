"""What the tuned backends tell their rank filters."""

import numpy as np

from gpumorph.backend import keys
from gpumorph.backend.keys import MODES, Codec, key_dtype
from gpumorph.planning.ranks.quantile import Quantile

# A key below "low" is a NaN that propagates, and one above "high" is omitted.
FIELDS = (*keys.FIELDS, "low", "high", "ignores", "cells")


def fields(step: Quantile) -> dict[str, int]:
    codec = Codec.of(step.dtype, False, step.omit_nan)
    ends = np.iinfo(key_dtype(step.dtype))
    low, high = step.numbers or (ends.min, ends.max)
    if step.dtype.kind == "f":
        low, high = (codec.encode(end, step.dtype) for end in (-np.inf, np.inf))
    outside = codec.encode(step.outside, step.dtype)
    values = *codec, MODES[step.mode], outside, low, high, step.mode == "ignore", step.window.area
    return dict(zip(FIELDS, values, strict=True))


def lows(step: Quantile) -> np.ndarray:
    """For each count of present cells, how many lowest keys make the result a network's median."""
    return step.network // 2 - step.index(np.arange(step.window.area + 1))
