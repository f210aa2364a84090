"""Pixel-by-pixel operations. Those that take `xp` serve any array-API namespace."""

from collections.abc import Callable
from typing import Any

import numpy as np

from gpumorph.arrays import Array
from gpumorph.planning.pointwise import Pointwise

# Floats are raised in pieces of so many, to keep the temporary arrays small.
_AT_ONCE = 2**15


def run(step: Pointwise, operands: list[np.ndarray], out: np.ndarray | None) -> np.ndarray:
    if step.operation == "cast":
        with np.errstate(invalid="ignore", over="ignore"):
            return operands[0].astype(step.dtype)
    if step.operation == "full":
        return np.full_like(operands[0], step.amount)
    if step.operation == "round":
        return np.minimum(np.rint(operands[0]), step.amount)
    if step.operation == "raise":
        return raised(operands[0], step.amount)
    with np.errstate(all="ignore"):
        return OPERATIONS[step.operation](np, *operands)


def raised(image: np.ndarray, h: Any) -> np.ndarray:
    """Return the lowest values at least h above the image's, or the dtype's highest.

    Rounding floats up makes ``raised(x) > y`` mean the same as ``x + h > y`` in real numbers.
    """
    if image.dtype.kind == "b":
        return np.ones_like(image)
    if image.dtype.kind != "f":
        info = np.iinfo(image.dtype)
        unsigned = f"u{image.itemsize}"
        h = min(h, info.max - info.min)
        # The height may not fit a signed dtype, so it is added to the unsigned view.
        result = np.minimum(image, info.max - h)
        np.add(result.view(unsigned), h, out=result.view(unsigned))
        return result

    result = np.empty_like(image)
    h = image.dtype.type(h)
    with np.errstate(all="ignore"):
        for at in range(0, image.size, _AT_ONCE):
            low = image.reshape(-1)[at : at + _AT_ONCE]
            high = result.reshape(-1)[at : at + _AT_ONCE]
            np.add(low, h, out=high)
            was_rounded_down = (high - low < h) | (high - h < low) | (high <= low)
            np.nextafter(high, np.inf, out=high, where=was_rounded_down)
    return result


def copy(xp: Any, image: Array) -> Array:
    return xp.concat([image])  # Unlike asarray, this keeps a gradient in every library.


def nonzero(xp: Any, image: Array) -> Array:
    return image != 0


def negate(xp: Any, image: Array) -> Array:
    """Reverse the order of the values. Integers take the complement, which cannot overflow."""
    return -image if xp.isdtype(image.dtype, "real floating") else ~image


def infimum(xp: Any, first: Array, second: Array) -> Array:
    return first & second if first.dtype == xp.bool else xp.minimum(first, second)


def fmin(xp: Any, first: Array, second: Array) -> Array:
    """Return the lower of two values, or the number if one of them is NaN."""
    return xp.where((first <= second) | xp.isnan(second), first, second)


def supremum(xp: Any, first: Array, second: Array) -> Array:
    return first | second if first.dtype == xp.bool else xp.maximum(first, second)


def difference(xp: Any, first: Array, second: Array) -> Array:
    """Subtract as sets for bool, as IEEE does for floats, and with saturation for integers."""
    if first.dtype == xp.bool:
        return first & ~second
    if xp.isdtype(first.dtype, "real floating"):
        return first - second
    # Limit the minuend to the range in which the subtraction cannot overflow.
    info = xp.iinfo(first.dtype)
    zero = xp.zeros_like(second)
    lowest = info.min + xp.maximum(second, zero)
    highest = info.max + xp.minimum(second, zero)
    return xp.minimum(xp.maximum(first, lowest), highest) - second


def subtract(xp: Any, first: Array, second: Array) -> Array:
    return first - second


def equal(xp: Any, first: Array, second: Array) -> Array:
    return first == second


def agree(xp: Any, first: Array, second: Array) -> Array:
    """Keep the values that are equal in both images, and give 0 elsewhere."""
    return xp.where(first == second, first, xp.zeros_like(first))


def erase(xp: Any, image: Array, marks: Array) -> Array:
    """Lower the marked pixels to the dtype's lowest value."""
    if image.dtype == xp.bool:
        return image & ~marks
    lowest = -np.inf if xp.isdtype(image.dtype, "real floating") else xp.iinfo(image.dtype).min
    return xp.where(marks, xp.full_like(image, lowest), image)


# The operations that serve any namespace, by the names that a `Pointwise` step gives them.
OPERATIONS: dict[str, Callable[..., Array]] = {
    operation.__name__: operation
    for operation in (
        copy,
        nonzero,
        negate,
        infimum,
        fmin,
        supremum,
        difference,
        subtract,
        equal,
        agree,
        erase,
    )
}
