"""What a public function sees of its arrays: a description, and never a value."""

import functools
import math
from typing import Any, NamedTuple

import numpy as np

from gpumorph import arrays, libraries
from gpumorph.arrays import Array
from gpumorph.libraries.interface import Guest


class Layout(NamedTuple):
    """Where and how an array lies. The defaults are a fresh NumPy array's."""

    place: str = arrays.HOST
    is_plain: bool = True  # C-contiguous and aligned
    order: tuple[int, ...] | None = None  # of the axes in memory, if that is not C's
    obstacle: str | None = None  # why no kernel can read it
    is_chunked: bool = False
    is_differentiated: bool = False


FRESH = Layout()


def layout_of(array: Array | Guest) -> Layout:
    if type(array) is np.ndarray:
        is_plain = array.flags.c_contiguous and array.flags.aligned
        return FRESH if is_plain else strided(arrays.HOST, array.strides)
    if isinstance(array, Guest):
        if array.view is not None:
            return layout_of(array.view)
        return Layout(
            array.place, False, None, array.obstacle, array.is_chunked, array.is_differentiated
        )
    if array.flags.c_contiguous:
        return Layout(arrays.device_of(array), array.data.ptr % array.itemsize == 0)
    return strided(arrays.device_of(array), array.strides)


@functools.lru_cache(maxsize=64)  # All crops of one image have its strides.
def strided(place: str, strides: tuple[int, ...]) -> Layout:
    """Working in the order of the axes in memory spares a transposed array a copy."""
    usual = range(len(strides))
    order = tuple(sorted(usual, key=lambda axis: -abs(strides[axis])))
    return Layout(place, False, None if 0 in strides or order == tuple(usual) else order)


class Operand(NamedTuple):
    """An array of a call. With `any_shape`, `shape` and `size` are only upper bounds."""

    number: int  # among the call's arrays
    total: int  # how many of those there are
    shape: tuple[int, ...]
    size: int
    dtype: np.dtype
    layout: Layout
    any_shape: bool

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @property
    def on_device(self) -> bool:
        return self.layout.place != arrays.HOST

    def pixels(self, axes: tuple[int, ...]) -> int:
        """Return the size of one image of a batch."""
        pixels = math.prod(self.shape[axis] for axis in axes)
        return min(pixels, self.size) if self.any_shape else pixels


def image(name: str, value: Any, least_rank: int = 1) -> Operand:
    """Return an argument if it is an array of a supported dtype and rank."""
    if isinstance(value, Operand):
        arrays.check_dtype(name, value.dtype)
        if least_rank <= value.ndim <= arrays.MAX_RANK:
            return value
    else:
        value = libraries.to_host(name, value)  # This names what is wrong with all but a number.
    raise ValueError(f"{name} must have 1 to {arrays.MAX_RANK} axes, got {value.ndim}")


def labels(name: str, value: Any) -> Operand:
    received = image(name, value)
    if received.dtype.kind == "f":
        raise TypeError(
            f"{name} must be bool or integers, got {received.dtype}; use label(), or cast it"
        )
    return received


def pair(name: str, value: Any, other_name: str, other: Any) -> tuple[Operand, Operand]:
    """Return two images of one device, dtype and shape."""
    first = image(name, value)
    second = image(other_name, other)
    alike(name, first, other_name, second)
    return first, second


def alike(
    name: str, array: Operand, other_name: str, other: Operand, dtype: np.dtype | None = None
) -> None:
    """Refuse an array that differs from another in device or shape, or from `dtype`."""
    dtype = other.dtype if dtype is None else dtype
    here = array.layout
    there = other.layout
    # An array that cannot be shared names its device in its own library's words.
    comparable = all(each.obstacle is None or each.is_chunked for each in (here, there))
    if comparable and here.place != there.place:
        raise ValueError(
            f"{name} is on {here.place} but {other_name} is on {there.place}; use one device"
        )
    if arrays.native(array.dtype) != arrays.native(dtype):
        raise TypeError(f"{name} must have the dtype of {other_name}, {dtype}; got {array.dtype}")
    if array.shape != other.shape:
        raise ValueError(
            f"{name} must have the shape of {other_name}, {other.shape}; got {array.shape}"
        )


def check_writable(array: Array | Guest) -> None:
    """Refuse an output that could not take a result. Its `Layout` does not tell."""
    if type(array) is np.ndarray and array.flags.carray:  # contiguous, aligned and writable
        return
    if isinstance(array, Guest):
        if array.view is None:
            raise TypeError(
                f"out cannot be written to, since {array.obstacle}; use the result instead"
            )
        array = array.view
    if not arrays.on_device(array) and not array.flags.writeable:
        raise ValueError("out must be writable, got a read-only array")
    is_broadcast = 0 in array.strides and any(
        length > 1 and not stride for length, stride in zip(array.shape, array.strides, strict=True)
    )
    if is_broadcast and array.size:
        raise ValueError("out must have memory of its own for each element, got a broadcast array")
