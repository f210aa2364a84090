"""Regional extrema, and those that stand out by a given height."""

import math
import numbers
from collections.abc import Callable
from typing import Any

import numpy as np

from gpumorph import validation
from gpumorph.arrays import Array
from gpumorph.calls import operands
from gpumorph.calls.connected import geodesic_job
from gpumorph.calls.family import family, given_recipe
from gpumorph.hints import ArrayT, Axes, BackendName, Image, ReconstructionMethod
from gpumorph.planning.geodesic import extrema
from gpumorph.planning.geodesic.primitives import Geodesic
from gpumorph.planning.pointwise import BOOL
from gpumorph.planning.recipe import Value


@family
def _regional_operator(
    image: Image[ArrayT],
    *,
    connectivity: Any = None,
    axes: Axes = None,
    method: ReconstructionMethod = "auto",
    backend: BackendName | None = None,
    out: Array | None = None,
) -> ArrayT:
    """Check the arguments of `regional_maxima` and `regional_minima`."""
    images = (operands.image("image", image),)
    return given_recipe(geodesic_job, images, connectivity, axes, method, backend, out, result=BOOL)


@_regional_operator
def regional_maxima(image: Value, by: Geodesic) -> Value:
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
    return extrema.maxima(image, by)


@_regional_operator
def regional_minima(image: Value, by: Geodesic) -> Value:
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
    return extrema.minima(image, by)


@family
def _h_operator(
    image: Image[ArrayT],
    h: float,
    *,
    connectivity: Any = None,
    axes: Axes = None,
    method: ReconstructionMethod = "auto",
    backend: BackendName | None = None,
    out: Array | None = None,
) -> ArrayT:
    """Check the arguments of `h_maxima` and `h_minima`."""
    images = (operands.image("image", image),)
    height = _height(h, images[0].dtype)
    return given_recipe(
        geodesic_job, images, connectivity, axes, method, backend, out, result=BOOL, h=height
    )


@_h_operator
def h_maxima(image: Value, by: Geodesic) -> Value:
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
    return extrema.h_maxima(image, by)


@_h_operator
def h_minima(image: Value, by: Geodesic) -> Value:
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
    return extrema.h_minima(image, by)


@family
def _extended_operator(
    image: Image[ArrayT],
    h: float,
    *,
    connectivity: Any = None,
    axes: Axes = None,
    method: ReconstructionMethod = "auto",
    backend: BackendName | None = None,
    out: Array | None = None,
) -> ArrayT:
    """Check the arguments of `extended_maxima` and `extended_minima`."""
    images = (operands.image("image", image),)
    h = validation.scalar("h", h)
    validation.finite("h", h, 0)
    height = _rounded(h, images[0].dtype, math.floor)
    return given_recipe(
        geodesic_job, images, connectivity, axes, method, backend, out, result=BOOL, h=height
    )


@_extended_operator
def extended_maxima(image: Value, by: Geodesic) -> Value:
    """Mark one connected seed for each peak that stands out by more than `h`.

    These are the regional maxima of the reconstruction of ``image - h`` under the image. Equal
    summits with only a shallow dip between them share a seed, where `h_maxima` marks each alone.
    Nothing is marked if the image's range is at most `h`.

    Parameters
    ----------
    {image}
    {h_extended}
    {connected}

    {marks}

    Examples
    --------
    >>> gm.extended_maxima(np.array([0, 5, 4, 5, 0, 2, 0]), 2).astype(int)
    array([0, 1, 1, 1, 0, 0, 0])
    """
    return extrema.extended_maxima(image, by)


@_extended_operator
def extended_minima(image: Value, by: Geodesic) -> Value:
    """Mark one connected seed for each pit that is deeper than `h`.

    These are the extended maxima of the negated image.

    Parameters
    ----------
    {image}
    {h_extended}
    {connected}

    {marks}

    Examples
    --------
    >>> gm.extended_minima(np.array([9, 4, 5, 4, 9, 7, 9]), 2).astype(int)
    array([0, 1, 1, 1, 0, 0, 0])
    """
    return extrema.extended_minima(image, by)


def _height(h: Any, dtype: np.dtype) -> int | float:
    """Return the `h` of `h_maxima` and `h_minima`, for an image's dtype."""
    h = validation.scalar("h", h)
    if validation.finite("h", h) <= 0:
        raise ValueError(f"h must be a number above 0, got {h!r}")
    return _rounded(h, dtype, math.ceil)


def _rounded(h: Any, dtype: np.dtype, to_whole: Callable[[Any], int]) -> int | float:
    """Return `h` rounded to the dtype for floats, and to a whole number otherwise."""
    if dtype.kind == "f":
        largest = float(np.finfo(dtype).max)
        return float(dtype.type(min(float(h), largest)))
    return int(h) if isinstance(h, numbers.Integral) else to_whole(h)
