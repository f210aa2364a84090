"""The grey morphology of ``cupyx.scipy.ndimage``, and its minimum and maximum filters."""

import sys
from typing import Any

from gpumorph.acceleration.twins import conditions as on_device
from gpumorph.acceleration.twins import windows
from gpumorph.acceleration.twins.windows import Border
from gpumorph.arrays import Array
from gpumorph.dropins import conditions
from gpumorph.dropins.declaration import Declaration
from gpumorph.dropins.records import Condition, Difference

_CUPYX = Declaration("cupyx.scipy.ndimage").also(
    windows.ODD_MODE, windows.ODD_CVAL, on_device.OUTPUT_OF_ANOTHER_DTYPE
)
_HEIGHTS = Difference(
    "a `structure` of heights",
    theirs="The middle pixel also counts without its height; `ValueError` with no footprint",
    ours="As in SciPy",
    example="grey_erosion(cp.ones(3), footprint=cp.ones(3), structure=-cp.ones(3))",
    applies=lambda given: given["structure"] is not None,
)
_OF_A_MASK = Difference(
    "a gradient or Laplacian of bool",
    theirs="`TypeError`",
    ours="The gradient is `dilation & ~erosion`",
    example="morphological_gradient(cp.array([True, False, False]), 3)",
    applies=lambda given: given.image.dtype.kind == "b",
)
_IN_PLACE = Difference(
    "a top-hat or Laplacian that is written over its input",
    theirs="Subtracts the overwritten input",
    ours="As with a fresh output",
    example="white_tophat(x := cp.array([3, 1, 4, 9, 5]), 3, output=x)",
    applies=conditions.is_in_place,
)
_NO_SCALARS = Condition(
    "a size, axis or origin that is no integer",
    lambda given: not all(conditions.is_integer(given[key]) for key in ("size", "axis", "origin")),
)

_FILTER = _CUPYX.also(*windows.OF_EXTREMES)
_ALONG_AN_AXIS = _CUPYX.also(_NO_SCALARS, *windows.OF_EXTREMES)
_GREY = _CUPYX.also(_HEIGHTS, *windows.OF_EXTREMES)
_GRADIENT = _CUPYX.also(_HEIGHTS, _OF_A_MASK, *windows.OF_EXTREMES)
_LAPLACIAN = _CUPYX.also(_HEIGHTS, _OF_A_MASK, _IN_PLACE, *windows.OF_EXTREMES)
_TOPHAT = _CUPYX.also(_HEIGHTS, _IN_PLACE, *windows.OF_EXTREMES)


class _Filter:
    """A call's window. `out` is the array that the program has given for the result, or None."""

    def __init__(
        self,
        image: Array,
        size: Any,
        footprint: Any,
        output: Any,
        border: Border,
        origin: Any,
        axes: Any,
    ) -> None:
        self.out = windows.array_or_none(output)
        self._axes = windows.axes_of(axes, image.ndim)
        self._border = border
        cells = windows.cells_of(size, footprint, image, self._axes)
        self._footprint = windows.footprint_of(cells, origin)

    def eroded(self, image: Array, out: Array | None = None) -> Array:
        footprint = self._footprint
        return windows.extreme(
            image, footprint, self._border, dilate=False, axes=self._axes, out=out
        )

    def dilated(self, image: Array, out: Array | None = None) -> Array:
        footprint = self._footprint
        return windows.extreme(
            image, footprint, self._border, dilate=True, axes=self._axes, out=out
        )

    def maxima(self, image: Array, out: Array | None = None) -> Array:
        """A maximum filter does not mirror its window, as a dilation does."""
        footprint = self._footprint.mirrored()
        return windows.extreme(
            image, footprint, self._border, dilate=True, axes=self._axes, out=out
        )


@_GREY
def grey_erosion(
    input: Array,
    size: Any = None,
    footprint: Any = None,
    structure: None = None,
    output: Any = None,
    mode: str = "reflect",
    cval: float = 0.0,
    origin: Any = 0,
    *,
    axes: Any = None,
) -> Array:
    by = _Filter(input, size, footprint, output, Border(mode, cval), origin, axes)
    return windows.finished(by.eroded(input, by.out))


@_GREY
def grey_dilation(
    input: Array,
    size: Any = None,
    footprint: Any = None,
    structure: None = None,
    output: Any = None,
    mode: str = "reflect",
    cval: float = 0.0,
    origin: Any = 0,
    *,
    axes: Any = None,
) -> Array:
    by = _Filter(input, size, footprint, output, Border(mode, cval), origin, axes)
    return windows.finished(by.dilated(input, by.out))


@_GREY
def grey_opening(
    input: Array,
    size: Any = None,
    footprint: Any = None,
    structure: None = None,
    output: Any = None,
    mode: str = "reflect",
    cval: float = 0.0,
    origin: Any = 0,
    *,
    axes: Any = None,
) -> Array:
    by = _Filter(input, size, footprint, output, Border(mode, cval), origin, axes)
    return windows.finished(by.dilated(by.eroded(input), by.out))


@_GREY
def grey_closing(
    input: Array,
    size: Any = None,
    footprint: Any = None,
    structure: None = None,
    output: Any = None,
    mode: str = "reflect",
    cval: float = 0.0,
    origin: Any = 0,
    *,
    axes: Any = None,
) -> Array:
    by = _Filter(input, size, footprint, output, Border(mode, cval), origin, axes)
    return windows.finished(by.eroded(by.dilated(input), by.out))


@_GRADIENT
def morphological_gradient(
    input: Array,
    size: Any = None,
    footprint: Any = None,
    structure: None = None,
    output: Any = None,
    mode: str = "reflect",
    cval: float = 0.0,
    origin: Any = 0,
    *,
    axes: Any = None,
) -> Array:
    by = _Filter(input, size, footprint, output, Border(mode, cval), origin, axes)
    dilated = by.dilated(input)
    eroded = by.eroded(input, by.out)
    return windows.subtracted(dilated, eroded, out=eroded)


@_LAPLACIAN
def morphological_laplace(
    input: Array,
    size: Any = None,
    footprint: Any = None,
    structure: None = None,
    output: Any = None,
    mode: str = "reflect",
    cval: float = 0.0,
    origin: Any = 0,
    *,
    axes: Any = None,
) -> Array:
    by = _Filter(input, size, footprint, output, Border(mode, cval), origin, axes)
    total = by.eroded(input, by.out)
    sys.modules["cupy"].add(by.dilated(input), total, out=total)
    windows.subtracted(total, input, out=total)
    return windows.subtracted(total, input, out=total)


@_TOPHAT
def white_tophat(
    input: Array,
    size: Any = None,
    footprint: Any = None,
    structure: None = None,
    output: Any = None,
    mode: str = "reflect",
    cval: float = 0.0,
    origin: Any = 0,
    *,
    axes: Any = None,
) -> Array:
    by = _Filter(input, size, footprint, output, Border(mode, cval), origin, axes)
    opened = by.dilated(by.eroded(input), by.out)
    return windows.subtracted(input, opened, out=opened)


@_TOPHAT
def black_tophat(
    input: Array,
    size: Any = None,
    footprint: Any = None,
    structure: None = None,
    output: Any = None,
    mode: str = "reflect",
    cval: float = 0.0,
    origin: Any = 0,
    *,
    axes: Any = None,
) -> Array:
    by = _Filter(input, size, footprint, output, Border(mode, cval), origin, axes)
    closed = by.eroded(by.dilated(input), by.out)
    return windows.subtracted(closed, input, out=closed)


@_FILTER
def minimum_filter(
    input: Array,
    size: Any = None,
    footprint: Any = None,
    output: Any = None,
    mode: str = "reflect",
    cval: float = 0.0,
    origin: Any = 0,
    axes: Any = None,
) -> Array:
    by = _Filter(input, size, footprint, output, Border(mode, cval), origin, axes)
    return windows.finished(by.eroded(input, by.out))


@_FILTER
def maximum_filter(
    input: Array,
    size: Any = None,
    footprint: Any = None,
    output: Any = None,
    mode: str = "reflect",
    cval: float = 0.0,
    origin: Any = 0,
    axes: Any = None,
) -> Array:
    by = _Filter(input, size, footprint, output, Border(mode, cval), origin, axes)
    return windows.finished(by.maxima(input, by.out))


@_ALONG_AN_AXIS
def minimum_filter1d(
    input: Array,
    size: int,
    axis: int = -1,
    output: Any = None,
    mode: str = "reflect",
    cval: float = 0.0,
    origin: int = 0,
) -> Array:
    return minimum_filter(input, size, None, output, mode, cval, origin, axis)


@_ALONG_AN_AXIS
def maximum_filter1d(
    input: Array,
    size: int,
    axis: int = -1,
    output: Any = None,
    mode: str = "reflect",
    cval: float = 0.0,
    origin: int = 0,
) -> Array:
    return maximum_filter(input, size, None, output, mode, cval, origin, axis)
