"""NumPy and CuPy arrays, the two kinds that the backends compute on: dtypes, layout and copies."""

import contextlib
import sys
from collections.abc import Callable, Iterator, Sequence
from contextvars import ContextVar
from typing import Any, TypeAlias

import numpy as np

# A NumPy or CuPy array. It has no narrower type, since CuPy need not be installed.
Array: TypeAlias = Any

MAX_RANK = 8
HOST = "the host"

# If set, CuPy takes a program's scratch memory from this function. Most cheap filters need none,
# and so are spared the microsecond that changing CuPy's allocator takes.
scratch_allocator: ContextVar[Callable[[int], Any] | None] = ContextVar(
    "gpumorph.scratch_allocator", default=None
)


def on_device(array: Any) -> bool:
    """Tell whether this is a CuPy array, without importing CuPy."""
    if type(array) is np.ndarray:
        return False
    return isinstance(array, getattr(sys.modules.get("cupy"), "ndarray", ()))


def device_of(array: Array) -> str:
    """Name the memory that holds the array."""
    return f"cuda:{array.device.id}" if on_device(array) else HOST


def check_dtype(name: str, dtype: np.dtype) -> None:
    """Refuse a dtype that no kernel takes. `name` is the argument's, for the message."""
    if dtype.kind not in "biuf" or dtype.itemsize > 8:
        raise TypeError(
            f"{name} has dtype {dtype}; accepted are bool, integers of 8 to 64 bits, "
            "float16, float32 and float64"
        )


def native(dtype: np.dtype) -> np.dtype:
    """Return the dtype in this machine's byte order."""
    return dtype if dtype.isnative else dtype.newbyteorder("=")


def limits(dtype: np.dtype) -> tuple[Any, Any]:
    """Return the lowest and the highest value of a dtype."""
    if dtype.kind == "b":
        return False, True
    if dtype.kind == "f":
        return -np.inf, np.inf
    return np.iinfo(dtype).min, np.iinfo(dtype).max


def transposing(routine: Callable[..., Any], order: tuple[int, ...]) -> Callable[..., Any]:
    """Let a routine see its images and its `out` with their axes in another order."""
    inverse = np.argsort(order).tolist()

    def run(images: Sequence[Array], out: Array | None) -> Any:
        target = None if out is None else out.transpose(order)
        found = routine([image.transpose(order) for image in images], target)
        # A second result, such as a count, is not transposed back.
        result, *extra = found if isinstance(found, tuple) else (found,)
        result = result.transpose(inverse) if out is None else out
        return (result, *extra) if extra else result

    return run


def may_overlap(first: Array, second: Array) -> bool:
    """Tell whether the address ranges of two arrays meet."""
    if isinstance(first, np.ndarray):
        return isinstance(second, np.ndarray) and np.may_share_memory(first, second)
    if isinstance(second, np.ndarray):
        return False
    if first.flags.c_contiguous and second.flags.c_contiguous:
        # Each array starts before the other ends.
        return -first.nbytes < first.data.ptr - second.data.ptr < second.nbytes
    first_start, first_end = _device_range(first)
    second_start, second_end = _device_range(second)
    return first_start < second_end and second_start < first_end


def _device_range(array: Array) -> tuple[int, int]:
    """Return the lowest address of a CuPy array, and the address just past its highest byte."""
    spans = [(size - 1) * stride for size, stride in zip(array.shape, array.strides, strict=True)]
    start = array.data.ptr + sum(span for span in spans if span < 0)
    end = start + sum(map(abs, spans)) + array.itemsize
    return start, end


def to_numpy(array: Array) -> np.ndarray:
    """Copy a CuPy array to the host, in C order. A NumPy array stays as it is."""
    if not on_device(array):
        return array
    with array.device:
        if array.flags.c_contiguous:  # This needs no memory on a device that may be full.
            return array.get()
        plain = sys.modules["cupy"].empty(array.shape, array.dtype)
        copy_on_device(array, plain)
        return plain.get()


def to_device(array: np.ndarray) -> Array:
    """Copy a host array to the current device. CuPy's asarray would pin as much memory again."""
    plain = np.asarray(array, native(array.dtype), order="C")
    moved = sys.modules["cupy"].empty(plain.shape, plain.dtype)
    moved.set(plain)
    return moved


def copy_on_device(source: Array, target: Array) -> None:
    """Copy the bits of one CuPy array into another of the same dtype, whatever their alignment."""
    width = source.itemsize
    addresses_and_strides = (source.data.ptr, *source.strides, target.data.ptr, *target.strides)
    if any(number % width for number in addresses_and_strides):  # Copy unaligned items bytewise.
        source = source[..., None].view(np.uint8)
        target = target[..., None].view(np.uint8)
    target[...] = source


@contextlib.contextmanager
def namespace_at(array: Array) -> Iterator[Any]:
    """Give NumPy with no warnings of invalid values, or CuPy with the array's device current."""
    if on_device(array):
        with array.device:
            yield sys.modules["cupy"]
    else:
        with np.errstate(invalid="ignore"):
            yield np


def beside(array: Array, like: Array) -> Array:
    """Return an array on the host if `like` is there, and else on a device."""
    if on_device(array) == on_device(like):
        return array
    moved = empty_like(like, native(array.dtype), array.shape)
    assign(moved, array)
    return moved


def assign(target: Array, value: Any) -> None:
    """Broadcast a number or an array from anywhere into a NumPy or CuPy array, casting it."""
    if not on_device(target):
        value = to_numpy(value)
    with namespace_at(target):
        if on_device(target) and isinstance(value, np.ndarray):
            # Upload a copy. An upload from pinned memory would not wait for its end, and the caller
            # might change the array meanwhile.
            value = to_device(value.copy())
        target[...] = value


def deliver(result: Array, like: Array, out: Array | None = None, swap: bool = False) -> Array:
    """Return a fresh result in `out` if given, and else on the host or the device, as `like` is.

    With `swap` and no `out`, a host result of the dtype of `like` is swapped to that byte order.
    """
    if result is out:
        return out

    like = like if out is None else out
    if on_device(like):
        with like.device:
            result = result if on_device(result) else to_device(result)
            if out is None:
                return result
            copy_on_device(result, out)
            return out

    if on_device(result):
        with result.device:  # `get` takes the current device's stream, wherever the array is.
            result = result.get()
    if out is None:
        if swap and not like.dtype.isnative and result.dtype == native(like.dtype):
            return result.byteswap(inplace=True).view(like.dtype)
        return result
    out[...] = result
    return out


def empty_like(array: Array, dtype: np.dtype, shape: tuple[int, ...] | None = None) -> Array:
    """Return an uninitialised array of the same kind and device, by default of the same shape."""
    shape = array.shape if shape is None else shape
    if not on_device(array):
        return np.empty(shape, dtype)
    with array.device:
        return sys.modules["cupy"].empty(shape, dtype)


def zeros_like(array: Array, dtype: np.dtype, shape: tuple[int, ...]) -> Array:
    """Return zeros of the same kind and device as an array."""
    zeros = empty_like(array, dtype, shape)
    if zeros.size:
        assign(zeros, np.zeros(shape, dtype))
    return zeros
