"""SciPy's grey morphology, and its minimum and maximum filters."""

import functools
import operator
from typing import Any

from numpy.lib.array_utils import normalize_axis_index

from gpumorph import arrays
from gpumorph.arrays import Array
from gpumorph.calls import replay
from gpumorph.hints import ArrayT, Image
from gpumorph.ndimage.conventions import Input, cast, centre, drop_in, is_array
from gpumorph.ndimage.windows import Grey, Modes
from gpumorph.operators.pointwise import difference, infimum, negate, subtract, supremum


def _subtract(first: Array, second: Array, into: Array) -> Array:
    """Subtract as NumPy does, so that integers wrap round as they do in SciPy."""
    if first.dtype == second.dtype == into.dtype:
        if into.dtype.kind == "f":
            return difference(first, second, out=into)  # CuPy's own would flush subnormals.
        if into.dtype.kind != "b":
            return subtract(first, second, out=into)  # NumPy's own takes one thread.
    return replay.perform(functools.partial(_by_library, "subtract"), first, second, into)


def _by_library(operation: str, first: Array, second: Array, into: Array) -> Array:
    with arrays.namespace_at(into) as xp:
        return getattr(xp, operation)(first, second, out=into)


def _tophat(call: Grey, white: bool) -> Array:
    image = call.source.image
    if call.output.array is not None and call.output.may_overlap(image):
        image = cast(image, image.dtype, copy=True)
    smooth = call.apply(call.apply(image, not white), white, last=True)
    return call.output.finish(between(image, smooth, white))


def between(image: Array, smooth: Array, white: bool) -> Array:
    """Return a top-hat, perhaps in place of the opening or closing."""
    if image.dtype.kind == smooth.dtype.kind == "b":
        return difference(supremum(image, smooth), infimum(image, smooth))
    return _subtract(*((image, smooth) if white else (smooth, image)), smooth)


def _filter1d(
    dilate: bool, value: Any, size: int, axis: int, output: Any, mode: Any, cval: Any, origin: int
) -> Array:
    axis = normalize_axis_index(axis, Input(value).ndim)
    if size < 1:
        raise RuntimeError(f"incorrect filter size {size}")
    if not 0 <= centre(operator.index(size), origin, False) < size:
        raise ValueError(f"invalid origin {origin!r} for a size of {size}")
    call = Grey(value, size, None, None, output, mode, cval, origin, axis, mirror=False)
    return call.output.finish(call.apply(call.source.image, dilate, last=True))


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
    return call.output.finish(call.apply(call.source.image, False, last=True))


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
    return call.output.finish(call.apply(call.source.image, True, last=True))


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
    return call.output.finish(call.apply(call.apply(call.source.image, False), True, last=True))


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
    return call.output.finish(call.apply(call.apply(call.source.image, True), False, last=True))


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
    dilated = call.apply(call.source.image, True)
    eroded = call.apply(call.source.image, False, last=True)
    if dilated.dtype.kind == eroded.dtype.kind == "b":
        return call.output.finish(difference(dilated, eroded))
    return call.output.finish(_subtract(dilated, eroded, eroded))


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
    image = call.source.image
    total = call.output.converted(call.apply(image, False))
    dilated = call.apply(image, True)
    if total.dtype.kind == dilated.dtype.kind == "f":
        _subtract(total, negate(dilated), total)
    else:
        replay.perform(functools.partial(_by_library, "add"), dilated, total, total)
    return call.output.finish(_subtract(_subtract(total, image, total), image, total))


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
    return _tophat(call, white=True)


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
    return _tophat(call, white=False)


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
    return call.output.finish(call.apply(call.source.image, False, last=True))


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
    return _filter1d(False, input, size, axis, output, mode, cval, origin)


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
    return call.output.finish(call.apply(call.source.image, True, last=True))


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
    return _filter1d(True, input, size, axis, output, mode, cval, origin)
