"""Regional extrema, and those that stand out by a given height."""

import math
import numbers
from typing import Any

import numpy as np

from gpumorph import arrays, validation
from gpumorph.arrays import Array
from gpumorph.operators.call import Call, operator
from gpumorph.operators.documentation import documented
from gpumorph.operators.geodesic import prepare_connected
from gpumorph.planning.builder import Builder

_BOOL = np.dtype(bool)


@operator
@documented
def regional_maxima(
    image: Array,
    *,
    connectivity: Any = None,
    axes: Any = None,
    method: str = "auto",
    backend: str | None = None,
    out: Array | None = None,
) -> Call:
    """Mark the plateaus that have at least one neighbour, all of them lower.

    Parameters
    ----------
    {image}
    {connected}

    {marks}

    Examples
    --------
    >>> gm.regional_maxima(np.array([1, 3, 3, 2, 2, 4])).astype(int)
    array([0, 1, 1, 0, 0, 1])
    """
    images, shared = (arrays.as_image("image", image),), (connectivity, axes, method, backend, out)
    return prepare_connected(_regional_maxima, images, *shared, result=_BOOL)


@operator
@documented
def regional_minima(
    image: Array,
    *,
    connectivity: Any = None,
    axes: Any = None,
    method: str = "auto",
    backend: str | None = None,
    out: Array | None = None,
) -> Call:
    """Mark the plateaus that have at least one neighbour, all of them higher.

    Parameters
    ----------
    {image}
    {connected}

    {marks}

    Examples
    --------
    >>> gm.regional_minima(np.array([1, 3, 3, 2, 2, 4])).astype(int)
    array([1, 0, 0, 1, 1, 0])
    """
    images, shared = (arrays.as_image("image", image),), (connectivity, axes, method, backend, out)
    return prepare_connected(_regional_minima, images, *shared, result=_BOOL)


@operator
@documented
def h_maxima(
    image: Array,
    h: float,
    *,
    connectivity: Any = None,
    axes: Any = None,
    method: str = "auto",
    backend: str | None = None,
    out: Array | None = None,
) -> Call:
    """Mark the pixels from which every path to a higher one drops by at least `h`.

    The highest pixels are marked too, and nothing is if the image's range is less than `h`.

    Parameters
    ----------
    {image}
    {h}
    {connected}

    {marks}

    Examples
    --------
    >>> gm.h_maxima(np.array([0, 5, 4, 9, 1, 4, 0]), 3).astype(int)
    array([0, 0, 0, 1, 0, 1, 0])
    """
    images, shared = (arrays.as_image("image", image),), (connectivity, axes, method, backend, out)
    return prepare_connected(
        _h_maxima, images, *shared, result=_BOOL, h=_height(h, images[0].dtype)
    )


@operator
@documented
def h_minima(
    image: Array,
    h: float,
    *,
    connectivity: Any = None,
    axes: Any = None,
    method: str = "auto",
    backend: str | None = None,
    out: Array | None = None,
) -> Call:
    """Mark the pixels from which every path to a lower one climbs by at least `h`.

    The lowest pixels are marked too, and nothing is if the image's range is less than `h`.

    Parameters
    ----------
    {image}
    {h}
    {connected}

    {marks}

    Examples
    --------
    >>> gm.h_minima(np.array([9, 4, 5, 0, 8, 5, 9]), 3).astype(int)
    array([0, 0, 0, 1, 0, 1, 0])
    """
    images, shared = (arrays.as_image("image", image),), (connectivity, axes, method, backend, out)
    return prepare_connected(
        _h_minima, images, *shared, result=_BOOL, h=_height(h, images[0].dtype)
    )


def _height(h: Any, dtype: np.dtype) -> int | float:
    if validation.finite("h", h) <= 0:
        raise ValueError(f"h must be a number above 0, got {h!r}")
    if dtype.kind == "f":
        return float(dtype.type(min(float(h), float(np.finfo(dtype).max))))
    return int(h) if isinstance(h, numbers.Integral) else math.ceil(h)


def _regional_maxima(steps: Builder, image: int) -> int:
    """Needs only masks to be reconstructed, which is far quicker than grey levels."""

    def level_with(other: int, dilate: bool) -> int:
        return steps.equal(steps.neighbours(other, dilate), image)

    def spread(seeds: int, marks: int) -> int:
        return steps.reconstruct(seeds, marks, dilate=True, both_ways=True)

    # Neighbouring pixels with no higher neighbour are level with each other. They fail together
    # if one is level with a pixel that does have one, or if none has a lower neighbour.
    tops = level_with(image, dilate=True)
    tops = steps.difference(tops, spread(level_with(steps.erase(image, tops), dilate=True), tops))
    return spread(steps.difference(tops, level_with(image, dilate=False)), tops)


def _regional_minima(steps: Builder, image: int) -> int:
    return _regional_maxima(steps, steps.pointwise("negate", image))


def _h_maxima(steps: Builder, image: int) -> int:
    # Raising the mask, rather than lowering the marker, never rounds two levels into one.
    flooded = steps.reconstruct(image, steps.raised(image), dilate=True)
    return steps.contrast(steps.equal(flooded, image), image)


def _h_minima(steps: Builder, image: int) -> int:
    return _h_maxima(steps, steps.pointwise("negate", image))
