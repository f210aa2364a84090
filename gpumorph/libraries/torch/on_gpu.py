"""CUDA tensors as CuPy's kernels see them: by their pointers, and on PyTorch's own stream."""

import contextlib
import functools
import sys
from collections.abc import Callable, Iterator
from types import ModuleType
from typing import Any

import numpy as np

from gpumorph.arrays import Array, scratch_allocator
from gpumorph.libraries import dlpack
from gpumorph.libraries.interface import DTYPE_NAMES
from gpumorph.libraries.torch import tracing


@functools.cache
def dtypes(torch: ModuleType) -> dict[Any, Any]:
    """Return one dict that maps PyTorch's dtypes to NumPy's, and NumPy's to PyTorch's."""
    to_numpy = {
        getattr(torch, name): np.dtype(name) for name in DTYPE_NAMES if hasattr(torch, name)
    }
    to_torch = {numpy_dtype: torch_dtype for torch_dtype, numpy_dtype in to_numpy.items()}
    return to_numpy | to_torch


def by_pointer(tensor: Any) -> Array:
    """Return a CuPy view of a CUDA tensor. It makes no stream wait, and does not own the memory."""
    import cupy

    dtype = dtypes(sys.modules["torch"])[tensor.dtype]
    shape = tuple(tensor.shape)
    strides = None
    size = tensor.nbytes
    if not tensor.is_contiguous():
        strides = tuple(step * dtype.itemsize for step in tensor.stride())
        size = dtype.itemsize + sum((n - 1) * step for n, step in zip(shape, strides, strict=True))
    memory = cupy.cuda.UnownedMemory(tensor.data_ptr(), size, None, tensor.get_device())
    return cupy.ndarray(shape, dtype, cupy.cuda.MemoryPointer(memory, 0), strides)


def empty_beside(tensor: Any, shape: tuple[int, ...], dtype: np.dtype) -> Any:
    """Return a fresh tensor on another's device."""
    return tensor.new_empty(shape, dtype=dtypes(sys.modules["torch"])[dtype])


@contextlib.contextmanager
def at_work(tensor: Any) -> Iterator[None]:
    """Let CuPy launch on PyTorch's stream, and take memory from PyTorch's allocator.

    A captured CUDA graph then keeps the scratch, and no memory lies idle in a second pool. The
    tensor's device must be the current one.
    """
    cuda = sys.modules["cupy"].cuda
    # Leaving a `with` on the stream would not bring back one that the caller had set by `use`.
    previous = cuda.get_current_stream()
    _current_stream(tensor.get_device()).use()
    try:
        with cuda.using_allocator(functools.partial(_allocate_beside, tensor)):
            yield
    finally:
        previous.use()


def direct_view(tensor: Any) -> Array | None:
    """Return the view of a contiguous tensor on the current GPU, unless anything is special."""
    torch = sys.modules["torch"]
    cupy = sys.modules.get("cupy")  # Until a first call has imported it, no call is direct.
    if type(tensor) is not torch.Tensor or not tensor.is_cuda or cupy is None or torch.version.hip:
        return None
    if tracing.is_watched(tensor) or tensor.layout is not torch.strided or tensor.is_nested:
        return None
    dtype = dtypes(torch).get(tensor.dtype)
    device = tensor.get_device()
    if dtype is None or device != cupy.cuda.runtime.getDevice():
        return None
    if not tensor.is_contiguous() or tensor.is_neg():
        return None
    try:
        memory = cupy.cuda.UnownedMemory(tensor.data_ptr(), tensor.nbytes, None, device)
    except RuntimeError:  # Some of PyTorch's inner tensors have no memory.
        return None
    return cupy.ndarray(tensor.shape, dtype, cupy.cuda.MemoryPointer(memory, 0))


def run_directly(tensor: Any, view: Array, routine: Callable[..., Any], dtype: np.dtype) -> Any:
    """Run a routine on a `direct_view`, and return tensors.

    This does the work of `empty_beside`, `by_pointer` and `at_work` by itself. Calling them would
    make a cheap filter's call a third slower.
    """
    torch = sys.modules["torch"]
    cupy = sys.modules["cupy"]
    cuda = cupy.cuda
    device = view.data.device_id
    if dtype is view.dtype:
        result = torch.empty_like(tensor)
    else:
        result = torch.empty_like(tensor, dtype=dtypes(torch)[dtype])
    memory = cuda.UnownedMemory(result.data_ptr(), result.nbytes, None, device)
    into = cupy.ndarray(view.shape, dtype, cuda.MemoryPointer(memory, 0))

    previous = cuda.get_current_stream()
    _current_stream(device).use()
    token = scratch_allocator.set(functools.partial(_allocate_beside, tensor))
    try:
        found = routine((view,), into)
        if found is into:
            return result
        if type(found) is not tuple:
            return _copied_beside(tensor, found)
        return tuple(result if part is into else _copied_beside(tensor, part) for part in found)
    finally:
        scratch_allocator.reset(token)
        previous.use()


def _copied_beside(tensor: Any, array: Array) -> Any:
    copy = empty_beside(tensor, array.shape, array.dtype)
    by_pointer(copy)[...] = array
    return copy


def _allocate_beside(tensor: Any, size: int) -> Any:
    """Allocate as CuPy would, but from PyTorch."""
    cuda = sys.modules["cupy"].cuda
    block = empty_beside(tensor, (size,), np.dtype(np.uint8))
    return cuda.MemoryPointer(
        cuda.UnownedMemory(block.data_ptr(), size, block, block.get_device()), 0
    )


def _current_stream(device: int) -> Any:
    """Return PyTorch's current stream as one of CuPy's."""
    torch = sys.modules["torch"]
    # PyTorch's own compiled code asks in this private way, since the public one builds a `Stream`.
    raw_stream = getattr(torch._C, "_cuda_getCurrentRawStream", None)
    pointer = raw_stream(device) if raw_stream else torch.cuda.current_stream(device).cuda_stream
    return _as_cupys(pointer, device)


@functools.lru_cache(maxsize=64)
def _as_cupys(pointer: int, device: int) -> Any:
    """Wrap a stream of the current device. `device` serves only as part of the cache's key."""
    return dlpack.external_stream(pointer)
