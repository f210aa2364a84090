"""Tables that a program reads at every call, and that so stay on the device."""

import os
import threading
from collections.abc import Hashable

import cupy
import numpy as np

from gpumorph import arrays
from gpumorph.arrays import Array
from gpumorph.backend.cuda import graphs

_MAX_KEPT_BYTES = 2**20  # for each constant
_MAX_KEPT_STREAMS = 8  # for each constant

# The pointers that name another stream in each thread. CUDA's own is 2, and with this variable
# CuPy sends the work of the null stream there too.
_NULL_IS_PER_THREAD = os.environ.get("CUPY_CUDA_PER_THREAD_DEFAULT_STREAM", "0") != "0"
_PER_THREAD_POINTERS = (0, 2) if _NULL_IS_PER_THREAD else (2,)


class _Thread(threading.local):
    def __init__(self) -> None:
        # The system gives a finished thread's number to a new thread, so the number is no key.
        self.key = object()


_thread = _Thread()


class Constant:
    """Each stream has a copy of its own, so none waits for another's upload or frees it early.

    Nothing can be uploaded while a graph is captured, so that takes the copy of an earlier call.
    """

    def __init__(self, values: np.ndarray) -> None:
        self._values = values
        self._copies: dict[Hashable, Array] = {}

    def __call__(self) -> Array:
        stream = cupy.cuda.get_current_stream()
        key = _thread.key if stream.ptr in _PER_THREAD_POINTERS else stream.ptr
        copy = self._copies.get(key)
        if stream.is_capturing():
            copy = self._any_copy() if copy is None else copy
            graphs.keep_for_good(copy)
        elif copy is None:
            copy = arrays.to_device(self._values)
            if len(self._copies) >= _MAX_KEPT_STREAMS:
                self._copies.clear()
            if copy.nbytes <= _MAX_KEPT_BYTES:
                self._copies[key] = copy
        return copy

    def _any_copy(self) -> Array:
        copies = list(self._copies.values())
        if not copies:
            raise RuntimeError(
                "a graph can capture only a call that has been made before, with the same "
                "shapes and options, and whose tables take at most 1 MiB each"
            )
        return copies[0]
