"""Pixel-by-pixel operations, for any array-API namespace `xp`."""

from collections.abc import Callable
from typing import Any

from gpumorph import arrays
from gpumorph.arrays import Array


def copy(xp: Any, image: Array) -> Array:
    return xp.concat([image])  # Unlike asarray, this keeps a gradient in every library.


def nonzero(xp: Any, image: Array) -> Array:
    return image != 0


def negate(xp: Any, image: Array) -> Array:
    return -image if xp.isdtype(image.dtype, "real floating") else ~image


def infimum(xp: Any, first: Array, second: Array) -> Array:
    return first & second if first.dtype == xp.bool else xp.minimum(first, second)


def supremum(xp: Any, first: Array, second: Array) -> Array:
    return first | second if first.dtype == xp.bool else xp.maximum(first, second)


def difference(xp: Any, first: Array, second: Array) -> Array:
    """Subtract as sets for bool, as IEEE does for floats, and with saturation for integers."""
    if first.dtype == xp.bool:
        return first & ~second
    if xp.isdtype(first.dtype, "real floating"):
        return first - second
    # Limit the minuend to the range in which the subtraction cannot overflow.
    info, zero = xp.iinfo(first.dtype), xp.zeros_like(second)
    lowest, highest = info.min + xp.maximum(second, zero), info.max + xp.minimum(second, zero)
    return xp.minimum(xp.maximum(first, lowest), highest) - second


def subtract(xp: Any, first: Array, second: Array) -> Array:
    return first - second


def equal(xp: Any, first: Array, second: Array) -> Array:
    return first == second


def erase(xp: Any, image: Array, marks: Array) -> Array:
    return xp.where(marks, xp.asarray(arrays.limits(image.dtype)[0], dtype=image.dtype), image)


OPERATIONS: dict[str, Callable[..., Array]] = {
    operation.__name__: operation
    for operation in (copy, nonzero, negate, infimum, supremum, difference, subtract, equal, erase)
}
