"""Extending an image beyond its border, for any array-API array."""

from typing import Any

import numpy as np
from array_api_compat import array_namespace, device

from gpumorph.arrays import Array
from gpumorph.planning.window import Window, source_indices


def namespace(image: Array) -> Any:
    """Return an array's namespace. NumPy meets the standard, and its wrapper is slow to import."""
    return np if isinstance(image, np.ndarray) else array_namespace(image)


def extend_axis(image: Array, axis: int, first: int, count: int, mode: str, outside: Any) -> Array:
    """Return positions `first` to ``first + count - 1`` of the extended image along one axis."""
    xp = namespace(image)
    place = device(image)
    length = image.shape[axis]
    if first == 0 and count == length:
        return image

    indices = source_indices(np.arange(first, first + count), length, mode).tolist()
    extended = xp.take(image, xp.asarray(indices, device=place), axis=axis)
    if mode not in ("ignore", "constant"):
        return extended

    # These two modes read no pixel beyond the border, but the value `outside`.
    positions = xp.arange(first, first + count, device=place)
    inside = (positions >= 0) & (positions < length)
    inside = xp.reshape(inside, (count,) + (1,) * (image.ndim - 1 - axis))
    return xp.where(inside, extended, xp.asarray(outside, dtype=image.dtype, device=place))


def extend(image: Array, window: Window, mode: str, outside: Any) -> Array:
    """Return all that the window can see: ``extended[x + cell] == image[x + low + cell]``."""
    for axis, (low, size) in enumerate(zip(window.low, window.shape, strict=True)):
        image = extend_axis(image, axis, low, image.shape[axis] + size - 1, mode, outside)
    return image
