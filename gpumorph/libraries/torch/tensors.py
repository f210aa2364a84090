"""Borrowing tensors.

If all arrays of a call are CUDA tensors, the work goes to PyTorch's own stream. Then nothing has to
wait or be kept alive, and the result needs no copy. Other tensors are shared by DLPack.
"""

import contextlib
import functools
import sys
import weakref
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager
from typing import Any

import numpy as np

from gpumorph import arrays
from gpumorph.arrays import Array
from gpumorph.libraries import dlpack
from gpumorph.libraries.interface import DTYPE_NAMES, Arguments, Function, is_a
from gpumorph.libraries.torch import tracing


class Tensor(dlpack.Shared):
    _stream: Any = None  # PyTorch's, if the work goes there

    @staticmethod
    def owns(value: Any) -> bool:
        return is_a(value, "torch", "Tensor") or is_a(value, "torch.fx", "Proxy")

    def objection(self) -> str | None:
        if tracing.needs_gradient(self.source):
            return "it requires grad"
        if tracing.is_traced(self.source):
            return "PyTorch is tracing it"
        return super().objection()

    def is_immutable(self) -> bool:
        return False

    def share(self) -> Array:
        torch, tensor = sys.modules["torch"], self.source.detach().resolve_neg()
        if tensor.is_cpu:
            return np.from_dlpack(tensor)  # `numpy()` would forbid resizing it ever after.
        if not (self.alone and tensor.is_cuda and not torch.version.hip):
            return dlpack.from_dlpack(tensor)
        view = _by_pointer(tensor)
        self._tensors = [(view, tensor)]  # A view does not keep its tensor alive.
        self._stream = dlpack.external_stream(torch.cuda.current_stream(tensor.device).cuda_stream)
        return view

    def at_work(self) -> AbstractContextManager[Any]:
        return super().at_work() if self._stream is None else self._on_its_stream()

    @contextlib.contextmanager
    def _on_its_stream(self) -> Iterator[None]:
        with self._on_device(), self._stream:
            yield

    def empty(self, shape: tuple[int, ...], dtype: np.dtype) -> Array | None:
        if self._stream is None:
            return None
        torch = sys.modules["torch"]
        tensor = torch.empty(shape, dtype=_dtypes(torch)[dtype], device=self.source.device)
        self._tensors.append((_by_pointer(tensor), tensor))
        return self._tensors[-1][0]

    def hand_back(self, result: Array) -> Any:
        if self.place == arrays.HOST:
            return sys.modules["torch"].from_numpy(result)
        if self._stream is None:
            return super().hand_back(result)
        if result is not self._tensors[-1][0]:
            self.empty(result.shape, result.dtype)[...] = result  # type: ignore[index]
        view, tensor = self._tensors[-1]
        self._keep_for_graph(tensor, [view, result])
        return tensor

    def release(self) -> None:
        if self._stream is None:
            super().release()
        elif self.written:
            self._keep_for_graph(self.source, [self.view])
        if self.written:  # Autograd must not use values that it had saved.
            sys.modules["torch"].autograd.graph.increment_version(self.source)

    def _keep_for_graph(self, tensor: Any, views: list[Array]) -> None:
        """A captured graph's scratch lives as long as the result's view, which must outlast us."""
        if self._stream.is_capturing():
            weakref.finalize(tensor, views.clear)

    @staticmethod
    def is_live(value: Any) -> bool:
        return tracing.needs_gradient(value) or tracing.is_traced(value)

    @staticmethod
    def takes_over(function: Function, values: Sequence[Any]) -> bool:
        # `torch.func` takes its derivatives through the array API.
        return any(map(tracing.is_traced, values)) and not tracing.is_differentiating(values)

    @staticmethod
    def call(function: Function, given: Arguments) -> Any:
        from gpumorph.libraries.torch import operator

        return operator.call(function, given)


@functools.cache
def _dtypes(torch: Any) -> dict[Any, Any]:
    """Map PyTorch's dtypes to NumPy's, and those back."""
    forth = {getattr(torch, name): np.dtype(name) for name in DTYPE_NAMES if hasattr(torch, name)}
    return forth | {ours: theirs for theirs, ours in forth.items()}


def _by_pointer(tensor: Any) -> Array:
    import cupy

    dtype = _dtypes(sys.modules["torch"])[tensor.dtype]
    shape, strides, size = tuple(tensor.shape), None, tensor.nbytes
    if not tensor.is_contiguous():
        strides = tuple(step * dtype.itemsize for step in tensor.stride())
        size = dtype.itemsize + sum((n - 1) * step for n, step in zip(shape, strides, strict=True))
    memory = cupy.cuda.UnownedMemory(tensor.data_ptr(), size, None, tensor.device.index)
    return cupy.ndarray(shape, dtype, cupy.cuda.MemoryPointer(memory, 0), strides)
