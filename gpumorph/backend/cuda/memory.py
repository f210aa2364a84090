"""How much memory a device has, and the error for a call that needs more."""

import functools
from collections.abc import Callable
from typing import TypeVar

import cupy

from gpumorph.backend.cuda.probe import OUT_OF_MEMORY

_Result = TypeVar("_Result")


class DeviceIsFull(cupy.cuda.memory.OutOfMemoryError):
    """CuPy's own error, with a message that says what the whole call needs."""

    def __init__(self, message: str) -> None:
        MemoryError.__init__(self, message)

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        return type(self), self.args


def is_exhausted(error: Exception) -> bool:
    """Tell whether an error means that the device has no memory left.

    CuPy's pool has an error of its own. CUDA's runtime and driver give a `status`, and cuFFT gives
    the same number as its `result`.
    """
    codes = (getattr(error, "status", None), getattr(error, "result", None))
    return isinstance(error, cupy.cuda.memory.OutOfMemoryError) or OUT_OF_MEMORY in codes


def lacking(needed: int) -> DeviceIsFull:
    """Return the error for a call that needs so many bytes on the current device."""
    device = cupy.cuda.Device()
    _, total = device.mem_info
    return DeviceIsFull(
        f"this call needs at least {needed:,} bytes on cuda:{device.id}, which has "
        f"{total:,} in all and has run out; free some memory, give the image as a "
        'Dask array, or let the CPU take the call by backend="auto"'
    )


def attempt(work: Callable[[], _Result], bytes_needed: Callable[[], int]) -> _Result:
    """Return the result of some work, or raise `DeviceIsFull` if it runs out of memory."""
    try:
        return work()
    except Exception as error:
        if not is_exhausted(error):
            raise
    # Only out here has the error been dropped, and with it the arrays of the attempt.
    raise lacking(bytes_needed())


@functools.cache
def total_bytes(device: int) -> int:
    """Return the size of a device's memory. Asking does not start CUDA on that device."""
    return cupy.cuda.runtime.getDeviceProperties(device)["totalGlobalMem"]


def free_bytes() -> int:
    """Return how much the current device could give to arrays now."""
    unused, _ = cupy.cuda.Device().mem_info
    return unused + cupy.get_default_memory_pool().free_bytes()
