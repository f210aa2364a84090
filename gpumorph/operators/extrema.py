"""Regional extrema, and those that stand out by a given height."""

import math
import numbers
from typing import Any

import numpy as np

from gpumorph import validation
from gpumorph.arrays import Array
from gpumorph.calls import operands
from gpumorph.calls.connected import geodesic_job
from gpumorph.calls.documentation import documented
from gpumorph.calls.function import operator
from gpumorph.hints import (
    ArrayT,
    Axes,
    BackendName,
    Image,
    ReconstructionMethod,
)
from gpumorph.planning.geodesic import extrema
from gpumorph.planning.pointwise import BOOL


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
    images, shared = (operands.image("image", image),), (connectivity, axes, method, backend, out)
    return geodesic_job(extrema.maxima, images, *shared, result=BOOL)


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
    images, shared = (operands.image("image", image),), (connectivity, axes, method, backend, out)
    return geodesic_job(extrema.minima, images, *shared, result=BOOL)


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
    images, shared = (operands.image("image", image),), (connectivity, axes, method, backend, out)
    return geodesic_job(
        extrema.h_maxima, images, *shared, result=BOOL, h=_height(h, images[0].dtype)
    )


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
    images, shared = (operands.image("image", image),), (connectivity, axes, method, backend, out)
    return geodesic_job(
        extrema.h_minima, images, *shared, result=BOOL, h=_height(h, images[0].dtype)
    )


def _height(h: Any, dtype: np.dtype) -> int | float:
    h = validation.scalar("h", h)
    if validation.finite("h", h) <= 0:
        raise ValueError(f"h must be a number above 0, got {h!r}")
    if dtype.kind == "f":
        return float(dtype.type(min(float(h), float(np.finfo(dtype).max))))
    return int(h) if isinstance(h, numbers.Integral) else math.ceil(h)
