"""What the tuned backends tell their rank filters."""

import numpy as np

from gpumorph.backend import keys
from gpumorph.backend.keys import MODES, Codec, key_dtype
from gpumorph.planning.ranks.quantile import Quantile

# A key below "low" is a NaN that propagates, and a key above "high" is omitted. "ignores" is
# whether the mode is "ignore", and "cells" is the window's area.
FIELDS = (*keys.FIELDS, "low", "high", "ignores", "cells")


def fields(step: Quantile) -> dict[str, int]:
    """Return the values of a step's `FIELDS`."""
    codec = Codec.of(step.dtype, dilate=False, omit_nan=step.omit_nan)
    if step.dtype.kind == "f":
        low = codec.encode(-np.inf, step.dtype)
        high = codec.encode(np.inf, step.dtype)
    elif step.numbers:
        low, high = step.numbers
    else:
        every_key = np.iinfo(key_dtype(step.dtype))
        low, high = every_key.min, every_key.max
    return {
        **codec._asdict(),
        "mode": MODES[step.mode],
        "outside": codec.encode(step.outside, step.dtype),
        "low": low,
        "high": high,
        "ignores": step.mode == "ignore",
        "cells": step.window.area,
    }


def lows(step: Quantile) -> np.ndarray:
    """Return, for each count of present cells, how many lowest keys pad a network's input.

    A network finds only the median. With so many lowest keys, and highest keys for the rest, the
    median is the step's quantile of the cells that are present.
    """
    return step.network // 2 - step.index(np.arange(step.window.area + 1))
