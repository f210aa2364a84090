"""SciPy's ways with inputs, outputs, axes and origins, down to the types of its exceptions."""

import functools
import operator
from typing import Any

import numpy as np

from gpumorph import arrays
from gpumorph.arrays import Array
from gpumorph.calls import checks, replay
from gpumorph.footprints.footprint import Footprint
from gpumorph.foreign import Guest, is_guest, is_labelled


def plain(value: Any) -> Any:
    """Return what SciPy would see of a masked or labelled array: its values alone."""
    if is_labelled(value):
        return value.data if arrays.on_device(value.data) else value.values
    if type(value) is np.ndarray or arrays.on_device(value) or is_guest(value) or value is None:
        return value
    is_read = isinstance(value, list | tuple) or hasattr(value, "__array__")
    return np.asarray(value) if is_read else value


class Input:
    """A function's first argument as a NumPy or CuPy `image` with at least one axis."""

    def __init__(self, value: Any) -> None:
        received = arrays.as_image("input", plain(value), scalar=True)
        self._guest = received if isinstance(received, Guest) else None
        self._borrowed = [] if self._guest is None else [self._guest]
        image = viewed("input", received)
        self.shape, self.ndim = image.shape, image.ndim
        self.image = image if image.ndim else image.reshape(1)

    def beside(self, name: str, value: Any) -> Array:
        """Return another array of the input's shape, in the same memory."""
        received = arrays.as_image(name, plain(value), scalar=True)
        self._borrowed += [received] * isinstance(received, Guest)
        other = viewed(name, received)
        if other.shape != self.shape:
            raise RuntimeError(f"{name} and input must have equal sizes, got {other.shape}")
        return self.nearby(other if other.ndim else other.reshape(1))

    def nearby(self, array: Array) -> Array:
        if arrays.on_device(array) == arrays.on_device(self.image):
            return array
        moved = arrays.empty_like(self.image, arrays.native(array.dtype), array.shape)
        arrays.assign(moved, array)
        return moved

    def full(self, value: Any, dtype: Any = bool) -> Array:
        return replay.perform(functools.partial(filled, np.dtype(dtype).type(value)), self.image)

    def hand_back(self, result: Array) -> Array:
        self.release()
        return result if self._guest is None else self._guest.hand_back(result)

    def release(self) -> None:
        for guest in self._borrowed:
            guest.release()


def viewed(name: str, array: Array) -> Array:
    if not isinstance(array, Guest):
        return array
    if array.view is None:
        reason = array.obstacle or "it is a Dask array"
        raise TypeError(
            f"ndimage cannot take this {name}, since {reason}; use gpumorph's own operators"
        )
    return array.view


def is_array(value: Any) -> bool:
    return hasattr(value, "ndim") and not isinstance(value, type | np.dtype)


class Stored:
    """An output that cannot show its memory, such as a dataset in a file. It is assigned to."""

    def __init__(self, name: str, value: Any) -> None:
        if not hasattr(value, "__setitem__") or not hasattr(value, "dtype"):
            raise TypeError(
                f"{name} must be an array that can be written to, got {type(value).__name__}"
            )
        replay.forget()
        self._target, self.shape, self.dtype = value, tuple(value.shape), np.dtype(value.dtype)

    @classmethod
    def applies(cls, value: Any) -> bool:
        shares = isinstance(value, np.ndarray) or arrays.on_device(value) or is_guest(value)
        return is_labelled(value) or not shares

    def write(self, result: Array) -> None:
        self._target[...] = arrays.to_host("result", result).reshape(self.shape).astype(self.dtype)


class Output:
    """SciPy's `output`: None, a dtype, or an array of any dtype. It is checked at once."""

    def __init__(self, source: Input, value: Any, dtype: Any) -> None:
        self._source, self._given, self._received, self.array = source, value, None, None
        self._stored = (
            Stored("output", value) if is_array(value) and Stored.applies(value) else None
        )
        if self._stored is not None:
            if self._stored.shape != source.shape:
                raise RuntimeError(f"output shape not correct: {value.shape} for {source.shape}")
            dtype = self._stored.dtype
        elif is_array(value):
            self._received = arrays.as_image("output", plain(value), scalar=True)
            array = viewed("output", self._received)
            if array.shape != source.shape:
                raise RuntimeError(f"output shape not correct: {array.shape} for {source.shape}")
            checks.writable(self._received)
            self.array, dtype = array if array.ndim else array.reshape(1), array.dtype
        elif value is not None:
            dtype = value
        self.dtype = arrays.native(np.dtype(dtype))
        if self.dtype.kind not in "biuf":
            raise RuntimeError(f"output must have a real numeric dtype, got {self.dtype}")

    def direct(self, dtype: Any) -> Array | None:
        """Return the array if an operator whose result has this dtype can take it as `out`."""
        usable = self.array is not None and self.dtype == arrays.native(np.dtype(dtype))
        same_place = usable and arrays.on_device(self.array) == arrays.on_device(self._source.image)
        return self.array if same_place else None

    def may_overlap(self, image: Array) -> bool:
        return arrays.may_overlap(self.array, image)

    def converted(self, result: Array) -> Array:
        return cast(result, self.dtype)

    def finish(self, result: Array) -> Array:
        """Return the result as the caller asked for it."""
        if self._stored is not None:
            self._stored.write(result)
            self._source.release()
            return self._given
        if self.array is None:
            result = self.converted(result)
            return self._source.hand_back(result if self._source.ndim else result.reshape(()))
        if result is not self.array:
            replay.perform(assigned, self.array, self.converted(result))
        if isinstance(self._received, Guest):
            self._received.release(written=True)
        self._source.release()
        return self._given


def cast(array: Array, dtype: Any, copy: bool = False) -> Array:
    if array.dtype == dtype and not copy:
        return array
    return replay.perform(lambda x: assigned(arrays.empty_like(x, np.dtype(dtype)), x), array)


def assigned(target: Array, value: Any) -> Array:
    arrays.assign(target, value)
    return target


def filled(value: Any, like: Array) -> Array:
    return assigned(arrays.empty_like(like, value.dtype), value)


def drop_in(function: replay.Function) -> replay.Function:
    """Let calls like an earlier one skip SciPy's conventions, and go straight to the work."""
    outputs = "output", "distances", "indices"
    return replay.repeatable(function, ("input", "mask", "image"), outputs, keeps_order=False)


def each_axis(value: Any, count: int) -> list[Any]:
    """Return one value for each axis."""
    if isinstance(value, str) or not np.iterable(value):
        return [value] * count
    values = arrays.to_numpy(value).tolist() if arrays.on_device(value) else list(value)
    if len(values) != count:
        raise RuntimeError("sequence argument must have length equal to input rank")
    return values


def checked_axes(axes: Any, ndim: int) -> tuple[int, ...]:
    given = tuple(axes) if np.iterable(axes) else axes
    if axes is not None:  # SciPy's tests pin these words.
        counted = [operator.index(axis) for axis in (given if np.iterable(axes) else [axes])]
        if not all(-ndim <= axis < ndim for axis in counted):
            raise ValueError(f"axes {given} are out of range for {ndim} axes")
        if len({axis % ndim for axis in counted}) < len(counted):
            raise ValueError(f"axes must be unique, got {given}")
    return () if given == () or (axes is None and not ndim) else checks.axes(given, ndim)


def centre(size: int, origin: Any, mirror: bool) -> int:
    """Return the index of a window's origin. SciPy counts it from the middle."""
    shift = operator.index(origin)
    return size // 2 + (-shift - (size % 2 == 0) if mirror else shift)


def window(
    source: Input,
    mask: np.ndarray,
    origin: Any,
    axes: tuple[int, ...],
    *,
    dilate: bool = False,
    mirror: bool = False,
    heights: np.ndarray | None = None,
    name: str = "structure",
) -> Footprint | None:
    """Return the footprint in the image's rank, or None if it has no cell.

    SciPy mirrors it for its dilations, but not for its maximum filters. It lays the mask along
    `axes` in ascending order, but takes the origins in the order given unless all are named.
    """
    if mask.ndim != len(axes):
        raise RuntimeError(f"{name}.ndim ({mask.ndim}) must match len(axes) ({len(axes)})")
    if mask.size == 0:
        raise RuntimeError("structure must not be empty")
    shifts = [
        centre(n, o, mirror) - n // 2
        for n, o in zip(mask.shape, each_axis(origin, len(axes)), strict=True)
    ]
    sizes = dict(zip(sorted(axes), mask.shape, strict=True))
    placed = dict(zip(axes if len(axes) < source.ndim else sorted(axes), shifts, strict=True))
    shape = [sizes.get(axis, 1) for axis in range(source.image.ndim)]
    index = [size // 2 + placed.get(axis, 0) for axis, size in enumerate(shape)]
    if not all(0 <= at < size for at, size in zip(index, shape, strict=True)):
        raise ValueError(f"invalid origin {origin!r} for a structure of shape {mask.shape}")
    if not mask.any():
        return None
    if heights is not None:
        heights = (np.flip(heights) if mirror else heights).reshape(shape)
    looked_at = Footprint((np.flip(mask) if mirror else mask).reshape(shape), index, heights)
    return looked_at.mirrored() if dilate else looked_at
