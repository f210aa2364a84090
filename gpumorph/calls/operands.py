"""What a public function sees of its arrays: a description, and never a value."""

import functools
import math
from typing import Any, NamedTuple

import numpy as np

from gpumorph import arrays, libraries
from gpumorph.arrays import Array
from gpumorph.libraries.interface import Guest
from gpumorph.planning.small import SizeClass


class Layout(NamedTuple):
    """Where and how an array lies. The defaults are a fresh NumPy array's."""

    place: str = arrays.HOST
    is_plain: bool = True  # C-contiguous and aligned
    order: tuple[int, ...] | None = None  # in which to take the axes; None leaves them as they are
    obstacle: str | None = None  # why no kernel can read the array
    is_chunked: bool = False  # whether it is a Dask array
    is_differentiated: bool = False  # whether a gradient must reach it


FRESH = Layout()


def layout_of(array: Array | Guest) -> Layout:
    """Return the layout of a NumPy array, a guest or a CuPy array."""
    if type(array) is np.ndarray:
        is_plain = array.flags.c_contiguous and array.flags.aligned
        return FRESH if is_plain else strided(arrays.HOST, array.strides)
    if isinstance(array, Guest):
        if array.view is not None:
            return layout_of(array.view)
        is_plain = False
        order = None
        return Layout(
            array.place, is_plain, order, array.obstacle, array.is_chunked, array.is_differentiated
        )
    if array.flags.c_contiguous:
        is_aligned = array.data.ptr % array.itemsize == 0
        return Layout(arrays.device_of(array), is_aligned)
    return strided(arrays.device_of(array), array.strides)


@functools.cache
def plain_on(device: int) -> Layout:
    """Return the layout of a fresh array on a GPU."""
    return Layout(f"cuda:{device}")


@functools.lru_cache(maxsize=64)  # All crops of one image have its strides.
def strided(place: str, strides: tuple[int, ...]) -> Layout:
    """Return the layout of an array that is not plain.

    Working in the memory order of its axes spares a transposed array a copy.
    """
    c_order = tuple(range(len(strides)))
    order = tuple(sorted(c_order, key=lambda axis: -abs(strides[axis])))
    is_broadcast = 0 in strides
    if is_broadcast or order == c_order:
        return Layout(place, is_plain=False)
    return Layout(place, is_plain=False, order=order)


class Operand(NamedTuple):
    """An array of a call. With a `size_class`, `shape` and `size` are only upper bounds."""

    number: int  # its index among the call's arrays
    total: int  # how many arrays the call has
    shape: tuple[int, ...]
    size: int
    dtype: np.dtype
    layout: Layout
    size_class: SizeClass | None

    @property
    def any_shape(self) -> bool:
        """Whether the operand stands for all images of a size class."""
        return self.size_class is not None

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


class ChannelHeights(Operand):
    """Heights with an axis of channels in front. In the image, it comes just before `axes`."""


def image(name: str, value: Any, least_rank: int = 1) -> Operand:
    """Return an argument if it is an array of a supported dtype and rank."""
    if isinstance(value, Operand):
        arrays.check_dtype(name, value.dtype)
        if least_rank <= value.ndim <= arrays.MAX_RANK:
            return value
    else:
        # This is no array. `to_host` raises a fitting error unless the value is a number, and a
        # number is refused below for having no axes.
        value = libraries.to_host(name, value)
    raise ValueError(f"{name} must have {least_rank} to {arrays.MAX_RANK} axes, got {value.ndim}")


def labels(name: str, value: Any) -> Operand:
    """Return an argument if it is an image of bools or integers."""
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
    """Refuse an array that differs from `other` in device, shape or dtype.

    A given `dtype` stands for the dtype of `other`.
    """
    dtype = other.dtype if dtype is None else dtype
    here = array.layout
    there = other.layout

    # An array that cannot be shared names its device in its own library's words, not in ours.
    # A Dask array cannot be shared either, but its place is in our words.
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
    """Refuse an output that could not take a result.

    This runs on every call, since a `Layout`, and so the cache's key, does not tell.
    """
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
