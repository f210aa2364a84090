"""What gpumorph accepts as an array: kinds, dtypes and memory layout."""

import contextlib
import sys
from collections.abc import Iterator
from typing import Any, TypeAlias

import numpy as np

from gpumorph import foreign

Array: TypeAlias = Any

MAX_RANK = 8
HOST = "the host"


def on_device(array: Any) -> bool:
    """Tell whether this is a CuPy array, without importing CuPy."""
    if type(array) is np.ndarray:
        return False
    return isinstance(array, getattr(sys.modules.get("cupy"), "ndarray", ()))


PLAIN: set[type] = {np.ndarray}  # and CuPy's array, once one has been seen


def is_plain_kind(array: Any) -> bool:
    """Tell whether this is a NumPy or CuPy array, and of no subclass."""
    if type(array) is getattr(sys.modules.get("cupy"), "ndarray", None):
        PLAIN.add(type(array))
    return type(array) in PLAIN


def device_of(array: Array) -> str:
    """Name the memory that holds the array."""
    if isinstance(array, foreign.Guest):
        return array.place
    return f"cuda:{array.device.id}" if on_device(array) else "the host"


def check_dtype(name: str, dtype: np.dtype) -> None:
    if dtype.kind not in "biuf" or dtype.itemsize > 8:
        raise TypeError(
            f"{name} has dtype {dtype}; accepted are bool, integers of 8 to 64 bits, "
            "float16, float32 and float64"
        )


def _check_unmasked(name: str, value: Any) -> None:
    """Refuse an array in which anything is masked, and nested lists of such."""
    if isinstance(value, list | tuple):
        for item in value if value and not isinstance(value[0], int | float) else ():
            _check_unmasked(name, item)
    elif isinstance(value, np.ndarray) and np.any(getattr(value, "mask", False)):
        raise TypeError(
            f"{name} is a masked array, whose mask would be lost; fill it first: "
            'in a float image, use .filled(np.nan) with nan_policy="omit"'
        )


def to_host(name: str, value: Any) -> np.ndarray:
    """Read a small array of numbers, such as a footprint, from wherever it lives."""
    if value is None:
        raise TypeError(
            f"{name} is None, as a failed read of a file often leaves it; give an array"
        )
    value = value.data if foreign.is_labelled(value) else value
    if not on_device(value) and foreign.is_guest(value):
        guest = foreign.receive(name, value)
        if guest.obstacle is not None:
            raise foreign.Unreadable.because(
                f"{name} must be read as plain numbers", guest.obstacle
            )
        value = value.compute() if guest.is_chunked else guest.view
    if hasattr(value, "toarray"):
        raise TypeError(f"{name} is sparse; make it dense with .toarray()")
    _check_unmasked(name, value)
    try:
        array = to_numpy(value) if on_device(value) else np.asanyarray(value)
    except ValueError as error:
        raise ValueError(f"{name} must be a rectangular array of numbers: {error}") from None
    _check_unmasked(name, array)
    array = np.asarray(array)
    check_dtype(name, array.dtype)
    return array


def as_image(name: str, value: Any, scalar: bool = False) -> Array:
    """Return a NumPy array, a CuPy array or a `Guest`, of a supported dtype and rank, uncopied."""
    value = value.data if foreign.is_labelled(value) else value
    if type(value) is not np.ndarray and not on_device(value):
        value = foreign.receive(name, value) if foreign.is_guest(value) else to_host(name, value)
    check_dtype(name, value.dtype)
    if not (not scalar) <= value.ndim <= MAX_RANK:
        raise ValueError(f"{name} must have 1 to {MAX_RANK} axes, got {value.ndim}")
    return value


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


def memory_order(array: Array) -> tuple[int, ...] | None:
    """Return the axes from slowest to fastest in memory, or None if they are so already.

    Working in this order spares Fortran-ordered and transposed arrays a copy.
    """
    if array.flags.c_contiguous:
        return None
    order = tuple(sorted(range(array.ndim), key=lambda axis: -abs(array.strides[axis])))
    return None if 0 in array.strides or order == tuple(range(array.ndim)) else order


def may_overlap(first: Array, second: Array) -> bool:
    """Tell whether the address ranges of two arrays meet."""
    host, other_host = isinstance(first, np.ndarray), isinstance(second, np.ndarray)
    if host or other_host:
        return host and other_host and np.may_share_memory(first, second)
    if first.flags.c_contiguous and second.flags.c_contiguous:
        return -first.nbytes < first.data.ptr - second.data.ptr < second.nbytes
    (low, high), (other_low, other_high) = _device_range(first), _device_range(second)
    return low < other_high and other_low < high


def _device_range(array: Array) -> tuple[int, int]:
    spans = [(size - 1) * stride for size, stride in zip(array.shape, array.strides, strict=True)]
    low = array.data.ptr + sum(span for span in spans if span < 0)
    return low, low + sum(map(abs, spans)) + array.itemsize


def to_numpy(array: Array) -> np.ndarray:
    """Copy a CuPy array to the host, in C order."""
    with array.device:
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
    if any(n % width for a in (source, target) for n in (a.data.ptr, *a.strides)):
        source, target = source[..., None].view(np.uint8), target[..., None].view(np.uint8)
    target[...] = source


@contextlib.contextmanager
def namespace_at(array: Array) -> Iterator[Any]:
    """Give NumPy, or CuPy with the array's device made current."""
    if on_device(array):
        with array.device:
            yield sys.modules["cupy"]
    else:
        with np.errstate(invalid="ignore"):
            yield np


def assign(target: Array, value: Any) -> None:
    """Broadcast a number or an array from anywhere into a NumPy or CuPy array, casting it."""
    if on_device(value) and not on_device(target):
        value = to_numpy(value)
    with namespace_at(target):
        moving = on_device(target) and isinstance(value, np.ndarray)
        # A copy from pinned memory would not wait, and the caller might change it meanwhile.
        target[...] = to_device(value.copy()) if moving else value


def deliver(result: Array, like: Array, out: Array | None = None, swap: bool = False) -> Array:
    """Return a fresh result in `out` if given, else in the memory of `like`.

    With `swap`, a result of the same dtype also takes the byte order of `like`.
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
        swapped = swap and not like.dtype.isnative and result.dtype == native(like.dtype)
        return result.byteswap(True).view(like.dtype) if swapped else result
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
    zeros = empty_like(array, dtype, shape)
    if zeros.size:
        assign(zeros, np.zeros(shape, dtype))
    return zeros
