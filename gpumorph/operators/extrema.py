"""Regional extrema, and those that stand out by a given height."""

import math
import numbers
from typing import Any

import numpy as np

from gpumorph import arrays, validation
from gpumorph.arrays import Array
from gpumorph.hints import (
    ArrayT,
    Axes,
    BackendName,
    Image,
    ReconstructionMethod,
)
from gpumorph.operators.call import operator
from gpumorph.operators.documentation import documented
from gpumorph.operators.geodesic import compute_connected
from gpumorph.planning.geodesic.primitives import Geodesic, neighbours, reconstructed
from gpumorph.planning.geodesic.steps import Contrast
from gpumorph.planning.pointwise import BOOL, difference, equal, pointwise
from gpumorph.planning.recipe import Value, add


@operator
@documented
def regional_maxima(
    image: Image[ArrayT],
    *,
    connectivity: Any = None,
    axes: Axes = None,
    method: ReconstructionMethod = "auto",
    backend: BackendName | None = None,
    out: Array | None = None,
) -> ArrayT:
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
    return compute_connected(_regional_maxima, images, *shared, result=BOOL)


@operator
@documented
def regional_minima(
    image: Image[ArrayT],
    *,
    connectivity: Any = None,
    axes: Axes = None,
    method: ReconstructionMethod = "auto",
    backend: BackendName | None = None,
    out: Array | None = None,
) -> ArrayT:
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
    return compute_connected(minima, images, *shared, result=BOOL)


@operator
@documented
def h_maxima(
    image: Image[ArrayT],
    h: float,
    *,
    connectivity: Any = None,
    axes: Axes = None,
    method: ReconstructionMethod = "auto",
    backend: BackendName | None = None,
    out: Array | None = None,
) -> ArrayT:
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
    return compute_connected(_h_maxima, images, *shared, result=BOOL, h=_height(h, images[0].dtype))


@operator
@documented
def h_minima(
    image: Image[ArrayT],
    h: float,
    *,
    connectivity: Any = None,
    axes: Axes = None,
    method: ReconstructionMethod = "auto",
    backend: BackendName | None = None,
    out: Array | None = None,
) -> ArrayT:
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
    return compute_connected(_h_minima, images, *shared, result=BOOL, h=_height(h, images[0].dtype))


def _height(h: Any, dtype: np.dtype) -> int | float:
    h = validation.scalar("h", h)
    if validation.finite("h", h) <= 0:
        raise ValueError(f"h must be a number above 0, got {h!r}")
    if dtype.kind == "f":
        return float(dtype.type(min(float(h), float(np.finfo(dtype).max))))
    return int(h) if isinstance(h, numbers.Integral) else math.ceil(h)


def _regional_maxima(image: Value, by: Geodesic) -> Value:
    """Needs only masks to be reconstructed, which is far quicker than grey levels."""

    def level_with(other: Value, dilate: bool) -> Value:
        return equal(neighbours(other, dilate, by), image)

    def spread(seeds: Value, marks: Value) -> Value:
        return reconstructed(seeds, marks, True, by, both_ways=True)

    # Neighbouring pixels with no higher neighbour are level with each other. They fail together
    # if one is level with a pixel that does have one, or if none has a lower neighbour.
    tops = level_with(image, dilate=True)
    tops = difference(tops, spread(level_with(pointwise("erase", image, tops), dilate=True), tops))
    return spread(difference(tops, level_with(image, dilate=False)), tops)


def minima(image: Value, by: Geodesic) -> Value:
    return _regional_maxima(pointwise("negate", image), by)


def _h_maxima(image: Value, by: Geodesic) -> Value:
    # Raising the mask, rather than lowering the marker, never rounds two levels into one.
    flooded = reconstructed(image, pointwise("raise", image, amount=by.h), True, by)
    return add(Contrast, equal(flooded, image), image, axes=image.request.axes, h=by.h)


def _h_minima(image: Value, by: Geodesic) -> Value:
    return _h_maxima(pointwise("negate", image), by)
