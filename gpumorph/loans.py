"""Other libraries' arrays, borrowed as NumPy or CuPy arrays for the length of one call."""

import functools
import sys
import types
import weakref
from collections.abc import Sequence
from typing import Any

import numpy as np

from gpumorph import arrays, foreign, tracing
from gpumorph.arrays import Array


class Loan:
    """`views` has a NumPy or CuPy array for each value. The first decides the result's kind."""

    def __init__(self, values: Sequence[Any], written: Sequence[bool], views: list[Array]) -> None:
        self.views, self._values, self._written = views, values, written
        self._guests: list[foreign.Guest | None] = []

    def make(self, shape: tuple[int, ...], dtype: np.dtype) -> Array | None:
        """Return a view of a fresh array of the lender's for the result, if that spares a copy."""
        return None

    def hand_back(self, result: Any) -> Any:
        """Return a result, or a tuple of them, as the caller's kind of array."""
        if type(result) is tuple:
            return tuple(map(self.hand_back, result))
        for view, value in zip(self.views, self._values, strict=True):
            if result is view:
                return value
        return None if result is None else self._converted(result)

    def _converted(self, result: Array) -> Any:
        first = self._guests[0]
        return result if first is None else first.hand_back(result)

    def end(self) -> None:
        for guest, written in zip(self._guests, self._written, strict=True):
            if guest is not None:
                guest.release(written)


def borrow(values: Sequence[Any], written: Sequence[bool]) -> Loan | None:
    """Return a loan of some arrays, or None if any needs more than sharing its memory."""
    if "torch" not in sys.modules:
        return _shared(values, written)
    torch = sys.modules["torch"]
    # Ordinary contiguous tensors on one GPU, with no gradient, have a quicker way than DLPack.
    for value in values:
        if type(value) is not torch.Tensor or not value.is_cuda:
            return _shared(values, written)
        usual = value.layout is torch.strided and value.dtype in _dtypes(torch)
        usual = usual and value.device == values[0].device and not value.requires_grad
        if not usual or value.is_neg() or not value.is_contiguous():
            return _shared(values, written)
    has_tangents = torch.autograd.forward_ad._current_level >= 0
    if torch.version.hip or has_tangents or tracing.torch_is_recording(torch):
        return _shared(values, written)
    try:
        return _TensorLoan(torch, values, written)
    except (ImportError, RuntimeError):  # It may have no memory of its own.
        return _shared(values, written)


def _shared(values: Sequence[Any], written: Sequence[bool]) -> Loan | None:
    loan = Loan(values, written, [])
    for value, writes in zip(values, written, strict=True):
        guest = None
        if not arrays.is_plain_kind(value):
            # Whether another library's array may be written to is for the full checks to say.
            if not foreign.is_guest(value) or (writes and not foreign.is_tensor(value)):
                return None
            guest = foreign.share(value)
            if guest is None:
                return None
        loan._guests.append(guest)
        loan.views.append(value if guest is None else guest.view)
    return loan


@functools.cache
def _dtypes(torch: Any) -> dict[Any, Any]:
    """Map PyTorch's dtypes to NumPy's, and those back."""
    names = [f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)]
    names += ["bool", "float16", "float32", "float64"]
    forth = {getattr(torch, name): np.dtype(name) for name in names if hasattr(torch, name)}
    return forth | {ours: theirs for theirs, ours in forth.items()}


@functools.lru_cache(maxsize=256)
def _stream(pointer: int, device: int) -> Any:
    import cupy

    return cupy.cuda.Stream.from_external(
        types.SimpleNamespace(__cuda_stream__=lambda: (0, pointer))
    )


class _TensorLoan(Loan):
    """The work goes to PyTorch's own device and stream, so nothing has to wait or be kept alive."""

    def __init__(self, torch: Any, values: Sequence[Any], written: Sequence[bool]) -> None:
        import cupy

        self._torch, self._cupy, self._written = torch, cupy, written
        self._place, self._values, self.views = values[0].device, [], []
        for tensor in values:
            self._add(tensor)
        self._copied: list[Array] = []
        number = self._place.index
        self._device = None if cupy.cuda.runtime.getDevice() == number else cupy.cuda.Device(number)
        if self._device is not None:
            self._device.__enter__()
        # The public way to this number makes ten Python calls.
        self._stream = _stream(torch._C._cuda_getCurrentRawStream(number), number)
        self._stream.__enter__()

    def _add(self, tensor: Any) -> Array:
        cuda, dtype = self._cupy.cuda, _dtypes(self._torch)[tensor.dtype]
        memory = cuda.UnownedMemory(tensor.data_ptr(), tensor.nbytes, None, self._place.index)
        view = self._cupy.ndarray(tuple(tensor.shape), dtype, cuda.MemoryPointer(memory, 0))
        self._values, self.views = [*self._values, tensor], [*self.views, view]
        return view

    def make(self, shape: tuple[int, ...], dtype: np.dtype) -> Array:
        theirs = _dtypes(self._torch)[dtype]
        return self._add(self._torch.empty(shape, dtype=theirs, device=self._place))

    def _converted(self, result: Array) -> Any:
        self.make(result.shape, result.dtype)[...] = result
        self._copied += (result,)
        return self._values[-1]

    def end(self) -> None:
        if self._stream.is_capturing():  # What a graph needs lives as long as the result's view.
            weakref.finalize(self._values[-1], [*self.views, *self._copied].clear)
        self._stream.__exit__(None, None, None)
        if self._device is not None:
            self._device.__exit__(None, None, None)
        for value, written in zip(self._values, self._written, strict=False):
            if written:
                self._torch.autograd.graph.increment_version(value)
