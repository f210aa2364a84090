"""How the twins' filters read a window, and their minima and maxima within it."""

import sys
from typing import Any, NamedTuple

import numpy as np

from gpumorph import arrays
from gpumorph.acceleration.twins import conditions as on_device
from gpumorph.acceleration.twins import flushing
from gpumorph.arrays import Array
from gpumorph.dropins import conditions
from gpumorph.dropins.declining import Declined
from gpumorph.dropins.records import Condition, Difference, Given
from gpumorph.footprints.footprint import Footprint
from gpumorph.operators import flat

MODES = ("reflect", "constant", "nearest", "mirror", "wrap")


def is_integers(value: Any) -> bool:
    return isinstance(value, tuple | list) and all(map(conditions.is_integer, value))


def per_axis(value: Any, count: int, name: str) -> tuple[int, ...]:
    """Return an integer for each of so many axes, or decline the call."""
    if conditions.is_integer(value):
        return (int(value),) * count
    if not is_integers(value) or len(value) != count:
        raise Declined(f"{name} that is no integer, and no tuple of one for each axis")
    return tuple(map(int, value))


def axes_of(axes: Any, ndim: int) -> tuple[int, ...]:
    """Return the axes that a filter spans, or decline the call."""
    if axes is None:
        return tuple(range(ndim))
    listed = [axes] if conditions.is_integer(axes) else axes
    if is_integers(listed) and listed and all(-ndim <= axis < ndim for axis in listed):
        counted = [int(axis) % ndim for axis in listed]
        # In any other order, CuPy lays a footprint's sides and its origin along different axes.
        if counted == sorted(set(counted)):
            return tuple(counted)
    raise Declined("axes that are not the image's, in ascending order")


def box(size: Any, image: Array, axes: tuple[int, ...]) -> np.ndarray:
    sides = per_axis(size, len(axes), "a size")
    if min(sides) < 1:
        raise Declined("a size below 1")
    _check_sides(sides, image, axes)
    return np.ones(sides, bool)


def fetched(window: Any, image: Array, axes: tuple[int, ...]) -> np.ndarray:
    """Return the cells of an array on the device. This waits, as the originals do for one."""
    if not on_device.is_plain(window):
        raise Declined("a footprint or structure that is no plain CuPy array")
    _check_sides(window.shape, image, axes)
    return arrays.to_numpy(window) != 0


def cells_of(size: Any, footprint: Any, image: Array, axes: tuple[int, ...]) -> np.ndarray:
    """Return the cells of a filter of ``cupyx.scipy.ndimage``, or decline the call."""
    if footprint is None:
        return box(size, image, axes)
    if size is not None:
        raise Declined("both a size and a footprint, of which the original warns")
    # CuPy takes a footprint from the host only if it spans all axes.
    if conditions.is_plain(footprint) and len(axes) == image.ndim:
        _check_sides(footprint.shape, image, axes)
        return footprint != 0
    return fetched(footprint, image, axes)


def _check_sides(sides: tuple[int, ...], image: Array, axes: tuple[int, ...]) -> None:
    if len(sides) != len(axes):
        raise Declined("a window with another number of axes")
    if any(side > image.shape[axis] for side, axis in zip(sides, axes, strict=True)):
        raise Declined(conditions.LARGE_WINDOW.case)


def origin_index(origin: Any, cells: np.ndarray) -> tuple[int, ...]:
    """Return the cell that an origin names by its shift from the middle, or decline the call."""
    shifts = per_axis(origin, cells.ndim, "an origin")
    index = tuple(side // 2 + shift for side, shift in zip(cells.shape, shifts, strict=True))
    if not all(0 <= at < side for at, side in zip(index, cells.shape, strict=True)):
        raise Declined("an origin outside the window")
    return index


def footprint_of(cells: np.ndarray, origin: Any) -> Footprint:
    if np.count_nonzero(cells) < 2:  # CuPy copies a single cell, and so does not flush it.
        raise Declined("a window of fewer than two cells")
    return Footprint(cells, origin_index(origin, cells))


class Border(NamedTuple):
    mode: Any
    cval: Any

    def options(self, dtype: np.dtype) -> dict[str, Any]:
        cval = dtype.type(self.cval).item() if self.mode == "constant" else 0
        return {"mode": self.mode, "cval": cval}


def extreme(
    image: Array,
    footprint: Footprint,
    border: Border,
    *,
    dilate: bool,
    axes: tuple[int, ...] | None = None,
    out: Array | None = None,
) -> Array:
    """Erode or dilate as CUDA's `min` and `max` do, which skip NaN. The result is not flushed.

    Flushing keeps the order of numbers, so it can wait until the last of several filters.
    """
    operate = flat.dilate if dilate else flat.erode
    options = border.options(image.dtype)
    return operate(image, footprint, axes=axes, nan_policy="omit", out=out, **options)


def finished(result: Array) -> Array:
    return flushing.flushed(result, out=result)


def subtracted(first: Array, second: Array, out: Array) -> Array:
    """Subtract by CuPy's own function, which wraps round and flushes as the originals do."""
    cupy = sys.modules["cupy"]
    subtract = cupy.bitwise_xor if first.dtype.kind == "b" else cupy.subtract
    return subtract(first, second, out=out)


def array_or_none(output: Any) -> Array | None:
    """An output may also be a dtype, which the declarations have found to be the usual one."""
    return output if arrays.on_device(output) else None


def is_no_mode(mode: Any, modes: tuple[str, ...] = MODES) -> bool:
    return not (isinstance(mode, str) and mode in modes)


def _has_an_odd_cval(given: Given) -> bool:
    is_used = given["mode"] == "constant"
    return not conditions.can_hold(given.image.dtype if is_used else np.dtype(float), given["cval"])


ODD_MODE = Condition("a rare mode, or one for each axis", lambda given: is_no_mode(given["mode"]))
ODD_CVAL = Condition("a cval that the dtype cannot hold", _has_an_odd_cval)
LONG_INTEGERS = Difference(
    "64-bit integers that a double cannot hold",
    theirs="Rounded through a double, if the window is a box",
    ours="Exact",
    example="minimum_filter(cp.full(3, 2**60 + 1), 3)",
    applies=on_device.has_long_integers,
)
OF_EXTREMES = (
    Difference(
        "NaN in the window of a minimum or maximum",
        theirs="Is skipped, unless the window has no number",
        ours="NaN",
        example="minimum_filter(cp.array([1, np.nan, 3, 4, 5]), 3)",
        applies=None,
    ),
    Difference(
        "a subnormal number of float32 as a minimum or maximum",
        theirs="Zero",
        ours="It stays",
        example="maximum_filter(cp.array([0, 1e-40, 0], 'f4'), 3)",
        applies=None,
    ),
    LONG_INTEGERS,
)
UNORDERED = Difference(
    "NaN or a subnormal number of float32, among values that are sorted or compared",
    theirs="Depends on the order of the comparisons",
    ours="NaN gives NaN, and subnormals keep their order",
    example="median_filter(cp.array([1, np.nan, 3, 4, 5]), 3)",
    applies=on_device.has_unordered_floats,
)
