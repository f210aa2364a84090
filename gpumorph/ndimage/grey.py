"""SciPy's grey morphology, and its minimum and maximum filters."""

import operator
from typing import Any

import numpy as np
from numpy.lib.array_utils import normalize_axis_index

from gpumorph import arrays
from gpumorph.arrays import Array
from gpumorph.dropins import conditions
from gpumorph.dropins.records import Difference, Given
from gpumorph.hints import ArrayT, Axes, Image
from gpumorph.libraries.interface import is_array
from gpumorph.ndimage import differences
from gpumorph.ndimage.conventions import Call, drop_in, origin_index
from gpumorph.ndimage.hints import Cells, Modes, Output, PerAxis
from gpumorph.ndimage.windows import GreyCall
from gpumorph.planning.callback import callback
from gpumorph.planning.pointwise import cast, difference, pointwise
from gpumorph.planning.recipe import Value


def _has_finer_heights(given: Given) -> bool:
    if given["structure"] is None:
        return False
    heights = np.asarray(given["structure"], float)
    return not np.array_equal(heights.astype(given.image.dtype), heights)


_GREY = differences.FILTER.also(
    Difference(
        "a `structure` on an image of integers",
        theirs="Sums wrap round, and only the first cell keeps its fraction",
        ours="Sums saturate, and all cells are truncated",
        example="grey_erosion(np.uint8([1, 2, 3]), structure=[5, 5, 5])",
        applies=lambda given: given["structure"] is not None and given.image.dtype.kind != "f",
    ),
    Difference(
        "a `structure` that float32 cannot hold, on an image of float32",
        theirs="The first cell's height is added as a double",
        ours="All heights are rounded first, so the last bit may differ",
        example="grey_erosion(np.float32([0.1, 0.1]), structure=[0.1])",
        applies=_has_finer_heights,
    ),
)
_OF_A_MASK = Difference(
    "a gradient or Laplacian of bool",
    theirs="`TypeError`",
    ours="The gradient is `dilation & ~erosion`",
    example="morphological_gradient(np.array([True, False, False]), 3)",
    applies=lambda given: given.image.dtype.kind == "b",
)
_IN_PLACE = Difference(
    "a top-hat or Laplacian that is written over its input",
    theirs="Subtracts the overwritten input",
    ours="As with a fresh output",
    example="white_tophat(x := np.array([3, 1, 4, 9, 5]), 3, output=x)",
    applies=conditions.is_in_place,
)


def _subtract(first: Value, second: Value, dtype: np.dtype) -> Value:
    """Subtract as NumPy does, so that integers wrap round as they do in SciPy."""
    if first.dtype == second.dtype == dtype and dtype.kind != "b":
        # NumPy's subtraction takes one thread, and CuPy's would flush subnormals to zero.
        return pointwise("difference" if dtype.kind == "f" else "subtract", first, second)
    return _by_ufunc("subtract", first, second, dtype)


def _by_ufunc(name: str, first: Value, second: Value, dtype: np.dtype) -> Value:
    def compute(first: Array, second: Array) -> Array:
        with arrays.namespace_at(first) as xp:
            return getattr(xp, name)(first, second, out=arrays.empty_like(first, dtype))

    # If NumPy refuses these dtypes, this raises its error before any work is done.
    compute(np.empty(0, first.dtype), np.empty(0, second.dtype))
    return callback(compute, first, second, dtype=dtype)


def tophat(image: Value, smooth: Value, white: bool) -> Value:
    """Return the difference of an image and its opening or closing, in the dtype of the latter."""
    if image.dtype.kind == smooth.dtype.kind == "b":
        return difference(pointwise("supremum", image, smooth), pointwise("infimum", image, smooth))
    first, second = (image, smooth) if white else (smooth, image)
    return _subtract(first, second, smooth.dtype)


def _eroded(call: GreyCall, image: Value) -> Value:
    return call.filtered(image, dilate=False, last=True)


def _dilated(call: GreyCall, image: Value) -> Value:
    return call.filtered(image, dilate=True, last=True)


def _opened(call: GreyCall, image: Value) -> Value:
    return _dilated(call, call.filtered(image, dilate=False))


def _closed(call: GreyCall, image: Value) -> Value:
    return _eroded(call, call.filtered(image, dilate=True))


def _gradient(call: GreyCall, image: Value) -> Value:
    dilated = call.filtered(image, True)
    eroded = call.filtered(image, False, last=True)
    if dilated.dtype.kind == eroded.dtype.kind == "b":
        return difference(dilated, eroded)
    return _subtract(dilated, eroded, call.dtype)


def _laplace(call: GreyCall, image: Value) -> Value:
    eroded = cast(call.filtered(image, False), call.dtype)
    dilated = call.filtered(image, True)
    if eroded.dtype.kind == dilated.dtype.kind == "f":
        # Our kernels keep subnormals, and among them is a subtraction but no addition.
        total = _subtract(eroded, pointwise("negate", dilated), call.dtype)
    else:
        total = _by_ufunc("add", dilated, eroded, call.dtype)
    return _subtract(_subtract(total, image, call.dtype), image, call.dtype)


def _white_tophat(call: GreyCall, image: Value) -> Value:
    return tophat(image, _opened(call, image), white=True)


def _black_tophat(call: GreyCall, image: Value) -> Value:
    return tophat(image, _closed(call, image), white=False)


def _along_one_axis(
    input: Any, size: int, axis: int, output: Any, mode: Modes, cval: Any, origin: Any
) -> GreyCall:
    axis = normalize_axis_index(axis, Call(input).ndim)
    if size < 1:
        raise RuntimeError(f"incorrect filter size {size}")
    if not 0 <= origin_index(operator.index(size), origin, False) < size:
        raise ValueError(f"invalid origin {origin!r} for a size of {size}")
    return GreyCall(input, size, None, None, output, mode, cval, origin, axis, mirror=False)


@_GREY
@drop_in
def grey_erosion(
    input: Image[ArrayT],
    size: PerAxis | None = None,
    footprint: Cells | None = None,
    structure: Cells | None = None,
    output: Output = None,
    mode: Modes = "reflect",
    cval: float = 0.0,
    origin: PerAxis = 0,
    *,
    axes: Axes = None,
) -> ArrayT:
    """Erode, as ``scipy.ndimage.grey_erosion``.

    Examples
    --------
    >>> ndimage.grey_erosion([3, 1, 4, 9, 5], 3)
    array([1, 1, 1, 4, 5])
    """
    call = GreyCall(input, size, footprint, structure, output, mode, cval, origin, axes)
    return call.filters(_eroded)


@_GREY
@drop_in
def grey_dilation(
    input: Image[ArrayT],
    size: PerAxis | None = None,
    footprint: Cells | None = None,
    structure: Cells | None = None,
    output: Output = None,
    mode: Modes = "reflect",
    cval: float = 0.0,
    origin: PerAxis = 0,
    *,
    axes: Axes = None,
) -> ArrayT:
    """Dilate, as ``scipy.ndimage.grey_dilation``.

    Examples
    --------
    >>> ndimage.grey_dilation([3, 1, 4, 9, 5], 3)
    array([3, 4, 9, 9, 9])
    """
    call = GreyCall(input, size, footprint, structure, output, mode, cval, origin, axes)
    return call.filters(_dilated)


@_GREY
@drop_in
def grey_opening(
    input: Image[ArrayT],
    size: PerAxis | None = None,
    footprint: Cells | None = None,
    structure: Cells | None = None,
    output: Output = None,
    mode: Modes = "reflect",
    cval: float = 0.0,
    origin: PerAxis = 0,
    *,
    axes: Axes = None,
) -> ArrayT:
    """Erode and then dilate, as ``scipy.ndimage.grey_opening``.

    Examples
    --------
    >>> ndimage.grey_opening([3, 1, 4, 9, 5], 3)
    array([1, 1, 4, 5, 5])
    """
    call = GreyCall(input, size, footprint, structure, output, mode, cval, origin, axes)
    return call.filters(_opened)


@_GREY
@drop_in
def grey_closing(
    input: Image[ArrayT],
    size: PerAxis | None = None,
    footprint: Cells | None = None,
    structure: Cells | None = None,
    output: Output = None,
    mode: Modes = "reflect",
    cval: float = 0.0,
    origin: PerAxis = 0,
    *,
    axes: Axes = None,
) -> ArrayT:
    """Dilate and then erode, as ``scipy.ndimage.grey_closing``.

    Examples
    --------
    >>> ndimage.grey_closing([3, 1, 4, 9, 5], 3)
    array([3, 3, 4, 9, 9])
    """
    call = GreyCall(input, size, footprint, structure, output, mode, cval, origin, axes)
    return call.filters(_closed)


@_GREY.but(returns_a_view_in=None).also(_OF_A_MASK)
@drop_in
def morphological_gradient(
    input: Image[ArrayT],
    size: PerAxis | None = None,
    footprint: Cells | None = None,
    structure: Cells | None = None,
    output: Output = None,
    mode: Modes = "reflect",
    cval: float = 0.0,
    origin: PerAxis = 0,
    *,
    axes: Axes = None,
) -> ArrayT:
    """Subtract the erosion from the dilation, as ``scipy.ndimage.morphological_gradient``.

    Examples
    --------
    >>> ndimage.morphological_gradient([3, 1, 4, 9, 5], 3)
    array([2, 3, 8, 5, 4])
    """
    output = output if is_array(output) else None  # SciPy ignores a dtype here.
    call = GreyCall(input, size, footprint, structure, output, mode, cval, origin, axes)
    return call.filters(_gradient)


@_GREY.but(returns_a_view_in=None).also(_OF_A_MASK, _IN_PLACE)
@drop_in
def morphological_laplace(
    input: Image[ArrayT],
    size: PerAxis | None = None,
    footprint: Cells | None = None,
    structure: Cells | None = None,
    output: Output = None,
    mode: Modes = "reflect",
    cval: float = 0.0,
    origin: PerAxis = 0,
    *,
    axes: Axes = None,
) -> ArrayT:
    """Add dilation and erosion, less twice the image, as ``scipy.ndimage.morphological_laplace``.

    Examples
    --------
    >>> ndimage.morphological_laplace([3, 1, 4, 9, 5], 3)
    array([-2,  3,  2, -5,  4])
    """
    output = output if is_array(output) else None  # SciPy ignores a dtype here.
    call = GreyCall(input, size, footprint, structure, output, mode, cval, origin, axes)
    return call.filters(_laplace)


@_GREY.also(_IN_PLACE)
@drop_in
def white_tophat(
    input: Image[ArrayT],
    size: PerAxis | None = None,
    footprint: Cells | None = None,
    structure: Cells | None = None,
    output: Output = None,
    mode: Modes = "reflect",
    cval: float = 0.0,
    origin: PerAxis = 0,
    *,
    axes: Axes = None,
) -> ArrayT:
    """Subtract the opening from the image, as ``scipy.ndimage.white_tophat``.

    Examples
    --------
    >>> ndimage.white_tophat([3, 1, 4, 9, 5], 3)
    array([2, 0, 0, 4, 0])
    """
    call = GreyCall(input, size, footprint, structure, output, mode, cval, origin, axes)
    return call.filters(_white_tophat)


@_GREY.also(_IN_PLACE)
@drop_in
def black_tophat(
    input: Image[ArrayT],
    size: PerAxis | None = None,
    footprint: Cells | None = None,
    structure: Cells | None = None,
    output: Output = None,
    mode: Modes = "reflect",
    cval: float = 0.0,
    origin: PerAxis = 0,
    *,
    axes: Axes = None,
) -> ArrayT:
    """Subtract the image from its closing, as ``scipy.ndimage.black_tophat``.

    Examples
    --------
    >>> ndimage.black_tophat([3, 1, 4, 9, 5], 3)
    array([0, 2, 0, 0, 4])
    """
    call = GreyCall(input, size, footprint, structure, output, mode, cval, origin, axes)
    return call.filters(_black_tophat)


@differences.FILTER
@drop_in
def minimum_filter(
    input: Image[ArrayT],
    size: PerAxis | None = None,
    footprint: Cells | None = None,
    output: Output = None,
    mode: Modes = "reflect",
    cval: float = 0.0,
    origin: PerAxis = 0,
    *,
    axes: Axes = None,
) -> ArrayT:
    """Take the minimum over a window, as ``scipy.ndimage.minimum_filter``.

    Examples
    --------
    >>> ndimage.minimum_filter([3, 1, 4, 9, 5], 3)
    array([1, 1, 1, 4, 5])
    """
    call = GreyCall(input, size, footprint, None, output, mode, cval, origin, axes, mirror=False)
    return call.filters(_eroded)


@differences.FILTER
@drop_in
def minimum_filter1d(
    input: Image[ArrayT],
    size: int,
    axis: int = -1,
    output: Output = None,
    mode: Modes = "reflect",
    cval: float = 0.0,
    origin: PerAxis = 0,
) -> ArrayT:
    """Take the minimum along one axis, as ``scipy.ndimage.minimum_filter1d``.

    Examples
    --------
    >>> ndimage.minimum_filter1d([3, 1, 4, 9, 5], 3)
    array([1, 1, 1, 4, 5])
    """
    call = _along_one_axis(input, size, axis, output, mode, cval, origin)
    return call.filters(_eroded)


@differences.FILTER
@drop_in
def maximum_filter(
    input: Image[ArrayT],
    size: PerAxis | None = None,
    footprint: Cells | None = None,
    output: Output = None,
    mode: Modes = "reflect",
    cval: float = 0.0,
    origin: PerAxis = 0,
    *,
    axes: Axes = None,
) -> ArrayT:
    """Take the maximum over a window, as ``scipy.ndimage.maximum_filter``.

    Examples
    --------
    >>> ndimage.maximum_filter([3, 1, 4, 9, 5], 3)
    array([3, 4, 9, 9, 9])
    """
    call = GreyCall(input, size, footprint, None, output, mode, cval, origin, axes, mirror=False)
    return call.filters(_dilated)


@differences.FILTER
@drop_in
def maximum_filter1d(
    input: Image[ArrayT],
    size: int,
    axis: int = -1,
    output: Output = None,
    mode: Modes = "reflect",
    cval: float = 0.0,
    origin: PerAxis = 0,
) -> ArrayT:
    """Take the maximum along one axis, as ``scipy.ndimage.maximum_filter1d``.

    Examples
    --------
    >>> ndimage.maximum_filter1d([3, 1, 4, 9, 5], 3)
    array([3, 4, 9, 9, 9])
    """
    call = _along_one_axis(input, size, axis, output, mode, cval, origin)
    return call.filters(_dilated)
