"""Distance transforms, and morphology by a radius."""

from typing import Any, Literal, overload

import numpy as np
from numpy.typing import DTypeLike

from gpumorph import validation
from gpumorph.arrays import Array
from gpumorph.calls import checks, operands
from gpumorph.calls.family import family, given_recipe
from gpumorph.calls.function import giving_distances, operator
from gpumorph.calls.job import job
from gpumorph.calls.operands import Operand
from gpumorph.hints import ArrayT, Axes, BackendName, FilterMethod, Image, Metric
from gpumorph.planning.distance.primitives import Measuring, distances, isotropic, signed_distances
from gpumorph.planning.distance.thickness import thickness
from gpumorph.planning.distance.transform import METRICS
from gpumorph.planning.recipe import Value


@overload
def distance_transform(
    image: Image[ArrayT],
    *,
    metric: Metric = ...,
    sampling: Any = ...,
    max_distance: float | None = ...,
    axes: Axes = ...,
    dtype: DTypeLike = ...,
    return_indices: Literal[False] = ...,
    backend: BackendName | None = ...,
    out: Array | None = ...,
) -> ArrayT: ...


@overload
def distance_transform(
    image: Image[ArrayT],
    *,
    metric: Metric = ...,
    sampling: Any = ...,
    max_distance: None = ...,
    axes: Axes = ...,
    dtype: DTypeLike = ...,
    return_indices: Literal[True],
    backend: BackendName | None = ...,
    out: Array | None = ...,
) -> tuple[ArrayT, ArrayT]: ...


@overload
def distance_transform(
    image: Image[ArrayT],
    *,
    metric: Metric = ...,
    sampling: Any = ...,
    max_distance: float | None = ...,
    axes: Axes = ...,
    dtype: DTypeLike = ...,
    return_indices: bool,
    backend: BackendName | None = ...,
    out: Array | None = ...,
) -> ArrayT | tuple[ArrayT, ArrayT]: ...


@giving_distances
@operator
def distance_transform(
    image: Image[ArrayT],
    *,
    metric: Metric = "euclidean",
    sampling: Any = None,
    max_distance: float | None = None,
    axes: Axes = None,
    dtype: DTypeLike = np.float32,
    return_indices: bool = False,
    backend: BackendName | None = None,
    out: Array | None = None,
) -> Any:
    """Give each non-zero pixel its exact distance to the nearest zero, or inf if there is none.

    To stop where labels touch, use `label_distances`.

    Parameters
    ----------
    {image}
    metric : {"euclidean", "cityblock", "chessboard"}
    {sampling}
    max_distance : number, optional
        Takes the place of all greater distances, inf included. A chunk of a Dask array then needs
        only a halo that wide. It cannot be used with `return_indices`.
    {axes}
    dtype : dtype
        A float type, for the distances.
    return_indices : bool
        Also return where the nearest zero is. Of equally near ones, that with the lowest index
        along the image's last axis is taken, and within that slice the nearest by the same rule.
    {where}

    Returns
    -------
    distances : array
        With the image's array type, device and shape.
    indices : array of int64
        Only with `return_indices`. Shaped ``(len(axes), *image.shape)``; -1 where there is no zero.

    Examples
    --------
    >>> gm.distance_transform(np.array([[0, 1, 1], [1, 1, 1]])).round(2)
    array([[0.  , 1.  , 2.  ],
           [1.  , 1.41, 2.24]], dtype=float32)
    >>> gm.distance_transform(np.array([0, 1, 1, 1, 1]), max_distance=2.5)
    array([0. , 1. , 2. , 2.5, 2.5], dtype=float32)
    """
    received = operands.image("image", image)
    spanned = checks.axes(axes, received.ndim)
    if return_indices and max_distance is not None:
        raise ValueError(
            "max_distance cannot be used with return_indices, since the nearest zero may be further"
        )
    by = _measuring(received, spanned, metric, sampling, max_distance, dtype)
    by = by._replace(indices=bool(return_indices))
    return job(
        distances,
        (received,),
        by,
        backend=backend,
        out=out,
        axes=spanned,
        result=by.dtype,
        # Which of two equally near pixels is named must not depend on the memory order.
        ordered=by.indices,
    )


@giving_distances
@operator
def signed_distance(
    mask: Image[ArrayT],
    *,
    sampling: Any = None,
    max_distance: float | None = None,
    dtype: DTypeLike = np.float32,
    axes: Axes = None,
    backend: BackendName | None = None,
    out: Array | None = None,
) -> ArrayT:
    """Give the exact distance to the mask outside it, and minus that to the nearest zero inside it.

    Distances run between the centres of pixels, so the result steps from -1 to 1 across an edge on
    a unit grid. ``signed_distance(mask) <= r`` grows the mask by r, and ``< -r`` shrinks it.
    Rounding decides about the pixels at exactly that distance, so add a little to r.

    Parameters
    ----------
    mask : array
        Non-zero is inside. With no such pixel the result is inf, and with no zero it is -inf.
    {sampling}
    max_distance : number, optional
        Clips the result to between minus and plus this. A chunk of a Dask array then needs only a
        halo that wide.
    dtype : dtype
        A float type, for the distances.
    {axes}
    {where}

    Returns
    -------
    array
        With the mask's array type, device and shape.

    Examples
    --------
    >>> gm.signed_distance(np.array([0, 0, 1, 1, 1, 0]), sampling=0.5)
    array([ 1. ,  0.5, -0.5, -1. , -0.5,  0.5], dtype=float32)
    """
    received = operands.image("mask", mask)
    spanned = checks.axes(axes, received.ndim)
    by = _measuring(received, spanned, "euclidean", sampling, max_distance, dtype)
    return job(
        signed_distances, (received,), by, backend=backend, out=out, axes=spanned, result=by.dtype
    )


def _measuring(
    image: Operand,
    spanned: tuple[int, ...],
    metric: Metric,
    sampling: Any,
    max_distance: float | None,
    dtype: DTypeLike,
) -> Measuring:
    """Check the options that say how distances are measured and stored."""
    spacing = checks.spacing_of(sampling, len(spanned))
    metric_name = validation.choice("metric", metric, METRICS)
    at_most = checks.max_distance(max_distance)
    result = checks.holding(dtype, image.shape, spanned, spacing, metric_name, at_most)
    ceiling = checks.cval(at_most, result)  # as the result holds it
    return Measuring(spacing, metric_name, result, ceiling=ceiling)


@giving_distances
@operator
def local_thickness(
    mask: Image[ArrayT],
    *,
    sampling: Any = None,
    dtype: DTypeLike = np.float32,
    axes: Axes = None,
    backend: BackendName | None = None,
    out: Array | None = None,
) -> ArrayT:
    """Give each pixel the radius of the largest ball inside the mask that holds it, exactly.

    A pixel's ball has the radius that `distance_transform` gives, and holds all that is nearer.

    Parameters
    ----------
    mask : array
        Non-zero is foreground. Zeros stay 0, and with none the result is inf.
    {sampling}
    dtype : dtype
        A float type, for the radii.
    {axes}
    {where}

    Returns
    -------
    array
        With the mask's array type, device and shape.

    Examples
    --------
    >>> gm.local_thickness(np.array([0, 1, 0, 1, 1, 1, 0]))
    array([0., 1., 0., 2., 2., 2., 0.], dtype=float32)
    """
    received = operands.image("mask", mask)
    spanned = checks.axes(axes, received.ndim)
    spacing = checks.spacing_of(sampling, len(spanned))
    result = checks.holding(dtype, received.shape, spanned, spacing)
    by = Measuring(spacing, dtype=result)
    return job(
        thickness,
        (received,),
        by,
        backend=backend,
        out=out,
        axes=spanned,
        result=result,
        batch_first=True,
    )


@family
def _isotropic_operator(
    image: Image[ArrayT],
    radius: float,
    *,
    sampling: Any = None,
    axes: Axes = None,
    method: FilterMethod = "auto",
    backend: BackendName | None = None,
    out: Array | None = None,
) -> ArrayT:
    """Check the arguments of the four operators that take a radius."""
    received = operands.image("image", image)
    spanned = checks.axes(axes, received.ndim)
    spacing = checks.spacing_of(sampling, len(spanned))
    by = Measuring(spacing, radius=checks.amount("radius", radius))
    return given_recipe(
        job, (received,), by, backend=backend, out=out, axes=spanned, result=by.dtype, method=method
    )


@_isotropic_operator
def isotropic_erode(image: Value, by: Measuring) -> Value:
    """Keep the pixels that have no zero within `radius`: erosion by a disk, ball or ellipsoid.

    {isotropic}

    Examples
    --------
    >>> gm.isotropic_erode(np.array([0, 1, 1, 1, 1]), 2.5).astype(int)
    array([0, 0, 0, 1, 1])
    """
    return isotropic(image, dilate=False, by=by)


@_isotropic_operator
def isotropic_dilate(image: Value, by: Measuring) -> Value:
    """Mark the pixels that have a non-zero one within `radius`.

    {isotropic}

    Examples
    --------
    >>> gm.isotropic_dilate(np.array([1, 0, 0, 0, 0]), 1, sampling=0.4).astype(int)
    array([1, 1, 1, 0, 0])
    """
    return isotropic(image, dilate=True, by=by)


@_isotropic_operator
def isotropic_opening(image: Value, by: Measuring) -> Value:
    """Erode, then dilate: remove what a ball of this radius does not fit into.

    {isotropic}

    Examples
    --------
    >>> gm.isotropic_opening(np.array([0, 1, 0, 1, 1, 1, 0]), 1).astype(int)
    array([0, 0, 0, 1, 1, 1, 0])
    """
    eroded = isotropic(image, dilate=False, by=by)
    return isotropic(eroded, dilate=True, by=by)


@_isotropic_operator
def isotropic_closing(image: Value, by: Measuring) -> Value:
    """Dilate, then erode: fill the gaps that a ball of this radius does not fit into.

    {isotropic}

    Examples
    --------
    >>> gm.isotropic_closing(np.array([1, 0, 1, 0, 0, 0, 1]), 1).astype(int)
    array([1, 1, 1, 0, 0, 0, 1])
    """
    dilated = isotropic(image, dilate=True, by=by)
    return isotropic(dilated, dilate=False, by=by)
