"""SciPy's grey morphology, and its minimum and maximum filters."""

import operator
from typing import Any

import numpy as np
from numpy.lib.array_utils import normalize_axis_index

from gpumorph import arrays
from gpumorph.arrays import Array
from gpumorph.hints import ArrayT, Image
from gpumorph.libraries.interface import is_array
from gpumorph.ndimage.conventions import Call, centre, drop_in
from gpumorph.ndimage.windows import Grey, Modes
from gpumorph.planning.callback import callback
from gpumorph.planning.pointwise import cast, difference, pointwise
from gpumorph.planning.recipe import Value


def _subtract(first: Value, second: Value, dtype: np.dtype) -> Value:
    """Subtract as NumPy does, so that integers wrap round as they do in SciPy."""
    if first.dtype == second.dtype == dtype and dtype.kind != "b":
        # NumPy's own takes one thread, and CuPy's would flush subnormals.
        return pointwise("difference" if dtype.kind == "f" else "subtract", first, second)
    return _by_ufunc("subtract", first, second, dtype)


def _by_ufunc(name: str, first: Value, second: Value, dtype: np.dtype) -> Value:
    def compute(first: Array, second: Array) -> Array:
        with arrays.namespace_at(first) as xp:
            return getattr(xp, name)(first, second, out=arrays.empty_like(first, dtype))

    compute(np.empty(0, first.dtype), np.empty(0, second.dtype))  # It may refuse these dtypes.
    return callback(compute, first, second, dtype=dtype)


def between(image: Value, smooth: Value, white: bool) -> Value:
    """Return a top-hat, in the dtype of the opening or closing."""
    if image.dtype.kind == smooth.dtype.kind == "b":
        return difference(pointwise("supremum", image, smooth), pointwise("infimum", image, smooth))
    first, second = (image, smooth) if white else (smooth, image)
    return _subtract(first, second, smooth.dtype)


def _eroded(call: Grey, image: Value) -> Value:
    return call.filtered(image, dilate=False, last=True)


def _dilated(call: Grey, image: Value) -> Value:
    return call.filtered(image, dilate=True, last=True)


def _opened(call: Grey, image: Value) -> Value:
    return _dilated(call, call.filtered(image, dilate=False))


def _closed(call: Grey, image: Value) -> Value:
    return _eroded(call, call.filtered(image, dilate=True))


def _gradient(call: Grey, image: Value) -> Value:
    dilated, eroded = call.filtered(image, True), call.filtered(image, False, last=True)
    if dilated.dtype.kind == eroded.dtype.kind == "b":
        return difference(dilated, eroded)
    return _subtract(dilated, eroded, call.dtype)


def _laplace(call: Grey, image: Value) -> Value:
    eroded, dilated = cast(call.filtered(image, False), call.dtype), call.filtered(image, True)
    if eroded.dtype.kind == dilated.dtype.kind == "f":
        total = _subtract(eroded, pointwise("negate", dilated), call.dtype)
    else:
        total = _by_ufunc("add", dilated, eroded, call.dtype)
    return _subtract(_subtract(total, image, call.dtype), image, call.dtype)


def _white_tophat(call: Grey, image: Value) -> Value:
    return between(image, _opened(call, image), white=True)


def _black_tophat(call: Grey, image: Value) -> Value:
    return between(image, _closed(call, image), white=False)


def _along_one_axis(
    input: Any, size: int, axis: int, output: Any, mode: Modes, cval: Any, origin: Any
) -> Grey:
    axis = normalize_axis_index(axis, Call(input).ndim)
    if size < 1:
        raise RuntimeError(f"incorrect filter size {size}")
    if not 0 <= centre(operator.index(size), origin, False) < size:
        raise ValueError(f"invalid origin {origin!r} for a size of {size}")
    return Grey(input, size, None, None, output, mode, cval, origin, axis, mirror=False)


@drop_in
def grey_erosion(
    input: Image[ArrayT],
    size: Any = None,
    footprint: Any = None,
    structure: Any = None,
    output: Any = None,
    mode: Modes = "reflect",
    cval: Any = 0.0,
    origin: Any = 0,
    *,
    axes: Any = None,
) -> ArrayT:
    """Erode, as ``scipy.ndimage.grey_erosion``.

    Examples
    --------
    >>> ndimage.grey_erosion([3, 1, 4, 9, 5], 3)
    array([1, 1, 1, 4, 5])
    """
    call = Grey(input, size, footprint, structure, output, mode, cval, origin, axes)
    return call.filters(_eroded)


@drop_in
def grey_dilation(
    input: Image[ArrayT],
    size: Any = None,
    footprint: Any = None,
    structure: Any = None,
    output: Any = None,
    mode: Modes = "reflect",
    cval: Any = 0.0,
    origin: Any = 0,
    *,
    axes: Any = None,
) -> ArrayT:
    """Dilate, as ``scipy.ndimage.grey_dilation``.

    Examples
    --------
    >>> ndimage.grey_dilation([3, 1, 4, 9, 5], 3)
    array([3, 4, 9, 9, 9])
    """
    call = Grey(input, size, footprint, structure, output, mode, cval, origin, axes)
    return call.filters(_dilated)


@drop_in
def grey_opening(
    input: Image[ArrayT],
    size: Any = None,
    footprint: Any = None,
    structure: Any = None,
    output: Any = None,
    mode: Modes = "reflect",
    cval: Any = 0.0,
    origin: Any = 0,
    *,
    axes: Any = None,
) -> ArrayT:
    """Erode and then dilate, as ``scipy.ndimage.grey_opening``.

    Examples
    --------
    >>> ndimage.grey_opening([3, 1, 4, 9, 5], 3)
    array([1, 1, 4, 5, 5])
    """
    call = Grey(input, size, footprint, structure, output, mode, cval, origin, axes)
    return call.filters(_opened)


@drop_in
def grey_closing(
    input: Image[ArrayT],
    size: Any = None,
    footprint: Any = None,
    structure: Any = None,
    output: Any = None,
    mode: Modes = "reflect",
    cval: Any = 0.0,
    origin: Any = 0,
    *,
    axes: Any = None,
) -> ArrayT:
    """Dilate and then erode, as ``scipy.ndimage.grey_closing``.

    Examples
    --------
    >>> ndimage.grey_closing([3, 1, 4, 9, 5], 3)
    array([3, 3, 4, 9, 9])
    """
    call = Grey(input, size, footprint, structure, output, mode, cval, origin, axes)
    return call.filters(_closed)


@drop_in
def morphological_gradient(
    input: Image[ArrayT],
    size: Any = None,
    footprint: Any = None,
    structure: Any = None,
    output: Any = None,
    mode: Modes = "reflect",
    cval: Any = 0.0,
    origin: Any = 0,
    *,
    axes: Any = None,
) -> ArrayT:
    """Subtract the erosion from the dilation, as ``scipy.ndimage.morphological_gradient``.

    Examples
    --------
    >>> ndimage.morphological_gradient([3, 1, 4, 9, 5], 3)
    array([2, 3, 8, 5, 4])
    """
    output = output if is_array(output) else None  # SciPy ignores a dtype here.
    call = Grey(input, size, footprint, structure, output, mode, cval, origin, axes)
    return call.filters(_gradient)


@drop_in
def morphological_laplace(
    input: Image[ArrayT],
    size: Any = None,
    footprint: Any = None,
    structure: Any = None,
    output: Any = None,
    mode: Modes = "reflect",
    cval: Any = 0.0,
    origin: Any = 0,
    *,
    axes: Any = None,
) -> ArrayT:
    """Add dilation and erosion, less twice the image, as ``scipy.ndimage.morphological_laplace``.

    Examples
    --------
    >>> ndimage.morphological_laplace([3, 1, 4, 9, 5], 3)
    array([-2,  3,  2, -5,  4])
    """
    output = output if is_array(output) else None  # SciPy ignores a dtype here.
    call = Grey(input, size, footprint, structure, output, mode, cval, origin, axes)
    return call.filters(_laplace)


@drop_in
def white_tophat(
    input: Image[ArrayT],
    size: Any = None,
    footprint: Any = None,
    structure: Any = None,
    output: Any = None,
    mode: Modes = "reflect",
    cval: Any = 0.0,
    origin: Any = 0,
    *,
    axes: Any = None,
) -> ArrayT:
    """Subtract the opening from the image, as ``scipy.ndimage.white_tophat``.

    Examples
    --------
    >>> ndimage.white_tophat([3, 1, 4, 9, 5], 3)
    array([2, 0, 0, 4, 0])
    """
    call = Grey(input, size, footprint, structure, output, mode, cval, origin, axes)
    return call.filters(_white_tophat)


@drop_in
def black_tophat(
    input: Image[ArrayT],
    size: Any = None,
    footprint: Any = None,
    structure: Any = None,
    output: Any = None,
    mode: Modes = "reflect",
    cval: Any = 0.0,
    origin: Any = 0,
    *,
    axes: Any = None,
) -> ArrayT:
    """Subtract the image from its closing, as ``scipy.ndimage.black_tophat``.

    Examples
    --------
    >>> ndimage.black_tophat([3, 1, 4, 9, 5], 3)
    array([0, 2, 0, 0, 4])
    """
    call = Grey(input, size, footprint, structure, output, mode, cval, origin, axes)
    return call.filters(_black_tophat)


@drop_in
def minimum_filter(
    input: Image[ArrayT],
    size: Any = None,
    footprint: Any = None,
    output: Any = None,
    mode: Modes = "reflect",
    cval: Any = 0.0,
    origin: Any = 0,
    *,
    axes: Any = None,
) -> ArrayT:
    """Take the minimum over a window, as ``scipy.ndimage.minimum_filter``.

    Examples
    --------
    >>> ndimage.minimum_filter([3, 1, 4, 9, 5], 3)
    array([1, 1, 1, 4, 5])
    """
    call = Grey(input, size, footprint, None, output, mode, cval, origin, axes, mirror=False)
    return call.filters(_eroded)


@drop_in
def minimum_filter1d(
    input: Image[ArrayT],
    size: int,
    axis: int = -1,
    output: Any = None,
    mode: Modes = "reflect",
    cval: Any = 0.0,
    origin: Any = 0,
) -> ArrayT:
    """Take the minimum along one axis, as ``scipy.ndimage.minimum_filter1d``.

    Examples
    --------
    >>> ndimage.minimum_filter1d([3, 1, 4, 9, 5], 3)
    array([1, 1, 1, 4, 5])
    """
    call = _along_one_axis(input, size, axis, output, mode, cval, origin)
    return call.filters(_eroded)


@drop_in
def maximum_filter(
    input: Image[ArrayT],
    size: Any = None,
    footprint: Any = None,
    output: Any = None,
    mode: Modes = "reflect",
    cval: Any = 0.0,
    origin: Any = 0,
    *,
    axes: Any = None,
) -> ArrayT:
    """Take the maximum over a window, as ``scipy.ndimage.maximum_filter``.

    Examples
    --------
    >>> ndimage.maximum_filter([3, 1, 4, 9, 5], 3)
    array([3, 4, 9, 9, 9])
    """
    call = Grey(input, size, footprint, None, output, mode, cval, origin, axes, mirror=False)
    return call.filters(_dilated)


@drop_in
def maximum_filter1d(
    input: Image[ArrayT],
    size: int,
    axis: int = -1,
    output: Any = None,
    mode: Modes = "reflect",
    cval: Any = 0.0,
    origin: Any = 0,
) -> ArrayT:
    """Take the maximum along one axis, as ``scipy.ndimage.maximum_filter1d``.

    Examples
    --------
    >>> ndimage.maximum_filter1d([3, 1, 4, 9, 5], 3)
    array([3, 4, 9, 9, 9])
    """
    call = _along_one_axis(input, size, axis, output, mode, cval, origin)
    return call.filters(_dilated)
