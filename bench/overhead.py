"""Time what Python spends on a repeated call for a GPU, and print it as JSON. No GPU takes part.

Usage: PYTHONPATH=tests/cudasim python -m bench.overhead

Launches do nothing. CuPy's arrays and streams are stand-ins that cost next to nothing, since the
simulated ones would be most of the time. The tensors are PyTorch's own, on the host, and only
claim to be on a GPU.
"""

import json
import timeit
from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

import cupy
import numpy as np
import torch

import gpumorph as gm

_CALLS = 2000  # in a round
_ROUNDS = 30
_TORCH_STREAM = 1024  # It is not CuPy's current stream, so each call must change over.


class _IdleArray(cupy.ndarray):
    """A contiguous array with no memory."""

    shape = dtype = ndim = size = itemsize = None  # These replace the simulator's properties.
    data = SimpleNamespace(ptr=0, device_id=0)
    flags = SimpleNamespace(c_contiguous=True)
    device = cupy.cuda.Device(0)

    def __init__(self, shape: tuple[int, ...], dtype: np.dtype, *_: object) -> None:
        self.shape = tuple(shape)
        self.dtype = dtype
        self.ndim = len(shape)
        self.itemsize = dtype.itemsize


class _IdleStream:
    def __init__(self, pointer: int) -> None:
        self.ptr = pointer

    def is_capturing(self) -> bool:
        return False

    def use(self) -> None:
        pass


def _make_idle(launches: list[str]) -> None:
    """Put the stand-ins in place. A launch only notes its kernel's name."""
    current = _IdleStream(0)
    cupy.RawKernel.__call__ = lambda self, *_, shared_mem: launches.append(self._name)
    cupy.ndarray = cupy.empty = _IdleArray
    cupy.cuda.runtime.getDevice = lambda: 0
    cupy.cuda.get_current_stream = lambda: current
    cupy.cuda.Stream.from_external = lambda other: _IdleStream(other.__cuda_stream__()[1])
    cupy.cuda.UnownedMemory = cupy.cuda.MemoryPointer = lambda *_: None

    torch.Tensor.is_cuda = True
    torch.Tensor.get_device = lambda _: 0
    torch._C._cuda_getCurrentRawStream = lambda _: _TORCH_STREAM


def microseconds() -> dict[str, float]:
    """Return the least time of each call. The calls take turns."""
    launches: list[str] = []
    _make_idle(launches)
    box = gm.box(3, 3)
    shape = (1024, 1024)
    images: dict[str, Any] = {
        "the whole call on the CPU, 60x60": np.zeros((60, 60), np.uint8),
        "a CuPy array": _IdleArray(shape, np.dtype(np.uint8)),
        "a tensor": torch.zeros(shape, dtype=torch.uint8),
    }

    def eroding(image: Any) -> Callable[[], object]:
        return lambda: gm.erode(image, box)

    least = dict.fromkeys(images, np.inf)
    for _ in range(_ROUNDS):
        for name, image in images.items():
            launches.clear()
            seconds = timeit.timeit(eroding(image), number=_CALLS)
            assert len(launches) == (0 if type(image) is np.ndarray else _CALLS)
            least[name] = min(least[name], 1e6 * seconds / _CALLS)
    return least


if __name__ == "__main__":
    print(json.dumps(microseconds()))
