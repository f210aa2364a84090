"""The definition of erosion and dilation, written against the array API standard."""

from typing import Any

import numpy as np
from array_api_compat import device

from gpumorph.arrays import Array
from gpumorph.backend.reference import pointwise
from gpumorph.backend.reference.filters import borders
from gpumorph.footprints.masks import region
from gpumorph.planning.filters.step import Filter

# After every so many cells, a mask is tested for being decided.
_CELLS_BETWEEN_TESTS = 16


def apply(step: Filter, image: Array) -> Array:
    """Take the extreme of one shifted copy of the image for each cell of the window."""
    xp = borders.namespace(image)
    window = step.window
    extended = borders.extend(image, window, step.mode, step.outside)
    inside = None
    if window.heights is not None and step.mode == "ignore":
        # A height would move the neutral value, and the outside would take part after all.
        inside = borders.extend(xp.ones_like(image, dtype=xp.bool), window, "constant", False)

    result = None
    for number, cell in enumerate(np.argwhere(window.dense()).tolist()):
        if (number + 1) % _CELLS_BETWEEN_TESTS == 0 and _is_decided(result, step.dilate):
            break
        block = region(cell, image.shape)
        shifted = extended[block]
        if window.heights is not None:
            height = window.heights[tuple(cell)].item()
            moved = _raised(xp, shifted, height if step.dilate else -height)
            shifted = moved if inside is None else xp.where(inside[block], moved, shifted)
        result = shifted if result is None else extreme(xp, step, result, shifted)
    # With one cell, the result would still be a view of the image.
    return pointwise.copy(xp, result) if window.area == 1 else result


def extreme(xp: Any, step: Filter, first: Array, second: Array) -> Array:
    """Take the higher for a dilation and the lower for an erosion, under the step's NaN policy."""
    if step.omit_nan:
        first = xp.where(xp.isnan(first), second, first)
        second = xp.where(xp.isnan(second), first, second)
    if step.dilate:
        return pointwise.supremum(xp, first, second)
    return pointwise.infimum(xp, first, second)


def _is_decided(result: Array, dilate: bool) -> bool:
    """Tell whether no further cell can change a mask.

    Only NumPy's arrays are looked at, since those of other libraries may be lazy.
    """
    return isinstance(result, np.ndarray) and result.dtype == bool and (result == dilate).all()


def _raised(xp: Any, values: Array, height: float) -> Array:
    """Add a height in the values' own dtype; integers saturate."""

    def constant(number: float) -> Array:
        return xp.asarray(number, dtype=values.dtype, device=device(values))

    if xp.isdtype(values.dtype, "real floating"):
        return values + constant(height)
    info = xp.iinfo(values.dtype)
    remaining = min(abs(int(height)), info.max - info.min)
    while remaining:  # A height may be larger than the dtype can hold in one piece.
        part = min(remaining, info.max)
        if height > 0:
            values = xp.minimum(values, constant(info.max - part)) + constant(part)
        else:
            values = xp.maximum(values, constant(info.min + part)) - constant(part)
        remaining -= part
    return values
