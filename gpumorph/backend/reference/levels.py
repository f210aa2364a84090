"""Comparing levels that lie h apart, exactly."""

from typing import Any

import numpy as np

from gpumorph.planning.plan import Contrast

_AT_ONCE = 2**15


def raised(image: np.ndarray, h: Any) -> np.ndarray:
    """Return the lowest values at least h above the image's, or the dtype's highest.

    Rounding floats up makes ``raised(x) > y`` mean the same as ``x + h > y`` in real numbers.
    """
    if image.dtype.kind == "b":
        return np.ones_like(image)
    if image.dtype.kind != "f":
        info, unsigned = np.iinfo(image.dtype), f"u{image.itemsize}"
        h = min(h, info.max - info.min)
        result = np.minimum(image, info.max - h)
        np.add(result.view(unsigned), h, out=result.view(unsigned))
        return result
    result, h = np.empty_like(image), image.dtype.type(h)
    with np.errstate(all="ignore"):
        for at in range(0, image.size, _AT_ONCE):  # In pieces, to keep the temporaries small
            low, high = (array.reshape(-1)[at : at + _AT_ONCE] for array in (image, result))
            np.add(low, h, out=high)
            short = (high - low < h) | (high - h < low) | (high <= low)
            np.nextafter(high, np.inf, out=high, where=short)
    return result


def spans(low: np.ndarray, high: np.ndarray, h: Any) -> np.ndarray:
    """Tell where `high` is at least h above `low`."""
    if low.dtype.kind == "f":
        return (high > low) & (high >= raised(np.ascontiguousarray(low), h))
    return high.astype(object) - low.astype(object) >= h


def contrast(step: Contrast, marks: np.ndarray, image: np.ndarray) -> np.ndarray:
    low, high = (extreme.reduce(image, step.axes, keepdims=True) for extreme in (np.fmin, np.fmax))
    return marks & spans(low, high, step.h)
