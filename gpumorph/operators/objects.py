"""Objects: largest connected sets of pixels with one non-zero value. NaN belongs to none."""

from typing import Any, Literal, overload

from numpy.typing import DTypeLike

from gpumorph import validation
from gpumorph.arrays import Array
from gpumorph.calls import checks, operands
from gpumorph.calls.connected import objects_job
from gpumorph.calls.family import family, given_recipe
from gpumorph.calls.function import operator
from gpumorph.calls.job import Job
from gpumorph.hints import ArrayT, Axes, BackendName, Image
from gpumorph.planning.objects import area
from gpumorph.planning.objects.step import Selecting, objects
from gpumorph.planning.pointwise import BOOL, nonzero
from gpumorph.planning.recipe import Recipe, Value


@overload
def label(
    image: Image[ArrayT],
    *,
    connectivity: Any = ...,
    dtype: DTypeLike | None = ...,
    return_count: Literal[False] = ...,
    wrap_axes: Axes = ...,
    axes: Axes = ...,
    backend: BackendName | None = ...,
    out: Array | None = ...,
) -> ArrayT: ...


@overload
def label(
    image: Image[ArrayT],
    *,
    connectivity: Any = ...,
    dtype: DTypeLike | None = ...,
    return_count: Literal[True],
    wrap_axes: Axes = ...,
    axes: Axes = ...,
    backend: BackendName | None = ...,
    out: Array | None = ...,
) -> tuple[ArrayT, ArrayT]: ...


@overload
def label(
    image: Image[ArrayT],
    *,
    connectivity: Any = ...,
    dtype: DTypeLike | None = ...,
    return_count: bool,
    wrap_axes: Axes = ...,
    axes: Axes = ...,
    backend: BackendName | None = ...,
    out: Array | None = ...,
) -> ArrayT | tuple[ArrayT, ArrayT]: ...


@operator
def label(
    image: Image[ArrayT],
    *,
    connectivity: Any = None,
    dtype: DTypeLike | None = None,
    return_count: bool = False,
    wrap_axes: Axes = (),
    axes: Axes = None,
    backend: BackendName | None = None,
    out: Array | None = None,
) -> Any:
    """Number the objects from 1, in the C order of their first pixels.

    An object is a largest connected set of pixels with one non-zero value, so labels that touch
    stay apart. NaN belongs to no object.

    Parameters
    ----------
    {image}
    dtype : dtype, optional
        An integer type that can hold the count. By default int32, or int64 from 2**31 pixels on.
    return_count : bool
        Also return the number of objects.
    wrap_axes : int or sequence of int
        Along these axes of the image, the last pixel is a neighbour of the first.
    {joined}

    Returns
    -------
    labels : array
        With the image's array type, device and shape. Each image of a batch starts from 1.
    count : array of int64
        Only with `return_count`. It has the batch's shape, and no axes if there is no batch.

    Examples
    --------
    >>> gm.label(np.array([7, 7, 0, 7, 2, 2]))
    array([1, 1, 0, 2, 3, 3], dtype=int32)
    >>> gm.label(np.array([7, 0, 7, 0, 7, 7]), wrap_axes=0)
    array([1, 0, 2, 0, 1, 1], dtype=int32)
    """
    received = operands.image("image", image)
    pixels = received.pixels(checks.axes(axes, received.ndim))
    result = checks.for_labels(dtype, pixels)
    return objects_job(
        "label",
        received,
        connectivity,
        axes,
        backend,
        out,
        wrap_axes=wrap_axes,
        dtype=result,
        counted=bool(return_count),
    )


@operator
def remove_small_objects(
    image: Image[ArrayT],
    min_size: float,
    *,
    connectivity: Any = None,
    wrap_axes: Axes = (),
    axes: Axes = None,
    backend: BackendName | None = None,
    out: Array | None = None,
) -> ArrayT:
    """Clear the objects of fewer than `min_size` pixels, in a mask or among labels.

    Parameters
    ----------
    {image}
    min_size : number
        In pixels. One of exactly this size stays.
    wrap_axes : int or sequence of int
        Along these axes of the image, the last pixel is a neighbour of the first.
    {joined}

    {returns}

    Examples
    --------
    >>> gm.remove_small_objects(np.array([4, 4, 0, 4, 9, 9, 9]), 2)
    array([4, 4, 0, 0, 9, 9, 9])
    """
    received = operands.image("image", image)
    amount = checks.size("min_size", min_size)
    return objects_job(
        "small", received, connectivity, axes, backend, out, wrap_axes=wrap_axes, amount=amount
    )


@operator
def remove_small_holes(
    mask: Image[ArrayT],
    min_size: float,
    *,
    connectivity: Any = 1,
    axes: Axes = None,
    backend: BackendName | None = None,
    out: Array | None = None,
) -> ArrayT:
    """Set the connected sets of fewer than `min_size` zeros, at the border too.

    The connectivity is the zeros', and by default the cross.

    Parameters
    ----------
    mask : array
        Non-zero is foreground.
    min_size : number
        In pixels. One of exactly this size stays.
    {joined}

    {marks}

    Examples
    --------
    >>> gm.remove_small_holes(np.array([0, 1, 0, 0, 1, 0, 1]), 2).astype(int)
    array([1, 1, 0, 0, 1, 1, 1])
    """
    received = operands.image("mask", mask)
    amount = checks.size("min_size", min_size)
    return objects_job(
        "small",
        received,
        connectivity,
        axes,
        backend,
        out,
        _in_a_mask,
        members="zeros",
        amount=amount,
        dtype=BOOL,
    )


@operator
def keep_largest(
    image: Image[ArrayT],
    count: int = 1,
    *,
    connectivity: Any = None,
    wrap_axes: Axes = (),
    axes: Axes = None,
    backend: BackendName | None = None,
    out: Array | None = None,
) -> ArrayT:
    """Keep the largest objects of each value, and clear the rest.

    Parameters
    ----------
    {image}
    count : int
        How many stay of each value. Of equally large ones, that with the earlier first pixel does.
    wrap_axes : int or sequence of int
        Along these axes of the image, the last pixel is a neighbour of the first.
    {joined}

    {returns}

    Examples
    --------
    >>> gm.keep_largest(np.array([4, 0, 4, 4, 9, 0, 9]))
    array([0, 0, 4, 4, 9, 0, 0])
    """
    received = operands.image("image", image)
    amount = min(validation.integer("count", count, 0), checks.MORE_THAN_ANY)
    return objects_job(
        "largest", received, connectivity, axes, backend, out, wrap_axes=wrap_axes, amount=amount
    )


@family
def _area_operator(
    image: Image[ArrayT],
    min_size: float,
    *,
    connectivity: Any = None,
    axes: Axes = None,
    backend: BackendName | None = None,
    out: Array | None = None,
) -> ArrayT:
    """Check the arguments of `area_opening` and `area_closing`."""
    received = operands.image("image", image)
    amount = checks.size("min_size", min_size)

    def make_job(recipe: Recipe) -> Job:
        return objects_job(
            "small", received, connectivity, axes, backend, out, recipe, amount=amount
        )

    return given_recipe(make_job)


@_area_operator
def area_opening(image: Value, by: Selecting) -> Value:
    """Lower each bright detail until it covers `min_size` pixels, whatever its shape.

    A pixel falls to the highest level at which its connected set of pixels that high is so large,
    or to the dtype's bottom if there is none. NaN is a wall, and stays.

    Parameters
    ----------
    {image}
    min_size : number
        In pixels.
    {joined}

    {returns}

    Examples
    --------
    >>> gm.area_opening(np.array([1, 9, 2, 5, 6, 5, 1]), 3)
    array([1, 2, 2, 5, 5, 5, 1])
    """
    return area.opened(image, by)


@_area_operator
def area_closing(image: Value, by: Selecting) -> Value:
    """Raise each dark detail until it covers `min_size` pixels: the dual of `area_opening`.

    Parameters
    ----------
    {image}
    min_size : number
        In pixels.
    {joined}

    {returns}

    Examples
    --------
    >>> gm.area_closing(np.array([9, 1, 8, 5, 4, 5, 9]), 3)
    array([9, 8, 8, 5, 5, 5, 9])
    """
    return area.closed(image, by)


def _in_a_mask(image: Value, by: Selecting) -> Value:
    """Select objects in the mask of an image's non-zero pixels, whatever their values."""
    return objects(nonzero(image), by)
