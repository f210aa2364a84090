"""Borrowing tensors.

If all arrays of a call are CUDA tensors, the work goes to PyTorch's own stream. Then nothing has to
wait or be kept alive, and the result needs no copy. Other tensors are shared by DLPack.
"""

import sys
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from typing import Any

import numpy as np

from gpumorph import arrays
from gpumorph.arrays import Array
from gpumorph.libraries import dlpack
from gpumorph.libraries.interface import (
    Arguments,
    PublicFunction,
    check_traceable,
    is_a,
    narrowed,
)
from gpumorph.libraries.torch import on_gpu, tracing

_CURRENT_DEVICE = -1  # With a negative index, `torch.cuda.device` changes nothing.
# A symbolic length is planned as the longest that has a gradient, so the plan serves all others.
_SYMBOLIC_LENGTH = 2**30
_GATHERS_BY_INT32 = "2.9"  # An older PyTorch's `gather` may take only int64 indices.


class Tensor(dlpack.Shared):
    """A tensor, or FX's proxy for one."""

    gathers_by_int64 = True
    _is_by_pointer = False  # whether the work goes to PyTorch's own stream
    # If it does: the source and then each fresh result. A view does not keep its tensor alive.
    _tensors: list[Any]
    _last_view: Array  # the view of the last of `_tensors`

    @staticmethod
    def owns(value: Any) -> bool:
        return is_a(value, "torch", "Tensor") or is_a(value, "torch.fx", "Proxy")

    def borrow(self) -> Array | None:
        view = super().borrow()
        if view is None:
            self.shape = tuple(n if type(n) is int else _SYMBOLIC_LENGTH for n in self.shape)
        return view

    def objection(self) -> str | None:
        if tracing.needs_gradient(self.source):
            self.is_differentiated = True
            return "it requires grad"
        if tracing.is_traced(self.source):
            return "PyTorch is tracing it"
        return super().objection()

    def is_immutable(self) -> bool:
        return False

    def share(self) -> Array:
        torch = sys.modules["torch"]
        tensor = self.source.detach().resolve_neg()
        if tensor.is_cpu:
            return np.from_dlpack(tensor)  # `numpy()` would forbid resizing it ever after.
        if not (self.alone and tensor.is_cuda and not torch.version.hip):
            return dlpack.from_dlpack(tensor)

        view = on_gpu.by_pointer(tensor)
        self._tensors = [tensor]
        self._last_view = view
        self._is_by_pointer = True
        return view

    def read(self) -> np.ndarray:
        if self.view is not None:  # PyTorch copies it, as CuPy might change the current device.
            return np.from_dlpack(self.source.detach().resolve_neg().cpu())
        # Within `torch.func.grad` even a constant is wrapped, though its values are safe to read.
        bare = tracing.constant_within_a_derivative(self.source)
        return super().read() if bare is None else np.from_dlpack(bare, device="cpu")

    def on_its_device(self) -> AbstractContextManager[Any]:
        """Unlike CuPy, PyTorch changes back to a device without starting CUDA on it."""
        device = self.source.device if self.source.is_cuda else _CURRENT_DEVICE
        return sys.modules["torch"].cuda.device(device)

    def at_work(self) -> AbstractContextManager[Any]:
        return on_gpu.at_work(self._tensors[0]) if self._is_by_pointer else super().at_work()

    def empty(self, shape: tuple[int, ...], dtype: np.dtype) -> Array | None:
        if not self._is_by_pointer:
            return None
        tensor = on_gpu.empty_beside(self._tensors[0], shape, dtype)
        self._tensors.append(tensor)
        self._last_view = on_gpu.by_pointer(tensor)
        return self._last_view

    def hand_back(self, result: Array) -> Any:
        if self.place == arrays.HOST:
            return sys.modules["torch"].from_numpy(result)
        if not self._is_by_pointer:
            return super().hand_back(result)
        if result is not self._last_view:  # The kernels have not written into a tensor of `empty`.
            self.empty(result.shape, result.dtype)[...] = result  # type: ignore[index]
        return self._tensors[-1]

    def release(self) -> None:
        if not self._is_by_pointer:
            super().release()
        if self.written:  # Tell autograd that the values it may have saved are stale.
            sys.modules["torch"].autograd.graph.increment_version(self.source)

    direct_view = staticmethod(on_gpu.direct_view)
    run_directly = staticmethod(on_gpu.run_directly)

    @staticmethod
    def detached(value: Any) -> Any:
        return value.detach()

    @classmethod
    def on_kernels(cls, call: Callable[..., Any], values: Sequence[Any]) -> Any:
        home = values[0].device
        for heights in values[1:]:  # A mask has been compared with its marker already.
            tracing.check_has_values("heights", heights, values[0])
        if home.type in ("cpu", "cuda", "meta"):
            return super().on_kernels(call, [value.to(home) for value in values])
        # No backend reaches any other device, so the kernels get copies on the host.
        found = call(*(value.detach().cpu() for value in values))
        return tuple(part.to(home) for part in found) if type(found) is tuple else found.to(home)

    @staticmethod
    def gathered(rows: Any, indices: Any) -> Any:
        rows = rows.to(indices.device)
        count = rows.shape[0]
        # For one row, `index_select` keeps less for the backward pass than `gather` does. But the
        # compiler makes that pass of slow atomic additions.
        if count == 1 and not tracing.as_gathers.get():
            return rows.reshape(-1).index_select(0, indices.reshape(-1)).reshape(indices.shape)
        if sys.modules["torch"].__version__ < _GATHERS_BY_INT32:
            indices = indices.long()
        return rows.gather(1, indices.reshape(count, -1)).reshape(indices.shape)

    @staticmethod
    def widened(value: Any) -> Any:
        return value if value.device.type == "mps" else value.double()  # MPS has no float64.

    @staticmethod
    def is_in_worker() -> bool:
        get_worker_info = getattr(sys.modules.get("torch.utils.data"), "get_worker_info", None)
        return get_worker_info is not None and get_worker_info() is not None

    @staticmethod
    def is_live(value: Any) -> bool:
        is_trained = is_a(value, "torch.nn", "Parameter") or getattr(value, "requires_grad", False)
        return is_trained or not Tensor.is_plain_now(value)

    @staticmethod
    def is_plain_now(value: Any) -> bool:
        if tracing.needs_gradient(value) or tracing.is_traced(value):
            return False
        # Reading a model's heights from a GPU would make the host wait, which CUDA graphs forbid.
        return value.is_cpu or not is_a(value, "torch.nn", "Parameter")

    @staticmethod
    def keeps_heights(heights: Any, others: Sequence[Any]) -> bool:
        if tracing.needs_gradient(heights) or tracing.is_traced(heights):
            return True
        # Reading heights from a GPU would make the host wait. But gathering them needs an image of
        # floats beside them, and cannot write to an output.
        if heights.is_cpu or len(others) != 1:
            return False
        (image,) = others
        return Tensor.owns(image) and image.device == heights.device and image.is_floating_point()

    @staticmethod
    def takes_over(function: PublicFunction, values: Sequence[Any]) -> bool:
        if _is_recorded(values):
            return True
        return any(_is_bfloat16(value) or _is_on_another_gpu(value) for value in values)

    @staticmethod
    def call(function: PublicFunction, given: Arguments) -> Any:
        torch = sys.modules["torch"]
        tensors = [value for value in function.arrays(given) if Tensor.owns(value)]
        if _is_recorded(tensors):
            check_traceable(function)
            from gpumorph.libraries.torch import operator

            return operator.call(function, given)
        if any(_is_bfloat16(given.get(name)) for name in (*function.images, *function.outputs)):
            return _in_single_precision(function, given)
        if _is_bfloat16(given.get("heights")):
            given = given | {"heights": given["heights"].float()}

        # Let PyTorch make the tensors' GPU current. Unlike CuPy, it changes back to a device
        # without starting CUDA on it.
        device = next((tensor.device for tensor in tensors if tensor.is_cuda), _CURRENT_DEVICE)
        with torch.cuda.device(device):
            return function.call_borrowing((), given)


def _is_recorded(tensors: Sequence[Any]) -> bool:
    """Tell whether a call must become our custom operator.

    It must not under `torch.func`'s derivatives, which differentiate the gathers themselves. There
    only the search for winners is recorded.
    """
    return any(map(tracing.is_traced, tensors)) and not tracing.is_differentiating(tensors)


def _is_bfloat16(value: Any) -> bool:
    return Tensor.owns(value) and value.dtype is sys.modules["torch"].bfloat16


def _is_on_another_gpu(tensor: Any) -> bool:
    return tensor.is_cuda and tensor.device.index != sys.modules["torch"].cuda.current_device()


def _in_single_precision(function: PublicFunction, given: Arguments) -> Any:
    """Make a call on bfloat16 tensors in float32.

    float32 holds every bfloat16, so only sums and differences are rounded, and only once.
    """
    torch = sys.modules["torch"]
    wide = {name: value.float() if _is_bfloat16(value) else value for name, value in given.items()}
    found = function.call((), wide)
    for name in function.outputs:
        if _is_bfloat16(given.get(name)):
            return given[name].copy_(wide[name])
    return narrowed(function, found, torch.float32, torch.Tensor.bfloat16)
