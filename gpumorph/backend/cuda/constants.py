"""Tables that a program reads at every call, and that therefore stay on the device."""

import os
import threading
from collections.abc import Hashable

import cupy
import numpy as np

from gpumorph import arrays
from gpumorph.arrays import Array
from gpumorph.backend.cuda import graphs

MAX_KEPT_BYTES = 2**20  # for each constant
_MAX_KEPT_STREAMS = 8  # for each constant

# Some stream pointers stand for a different stream in each thread. CUDA has one for that purpose.
# With this environment variable, CuPy sends the work of the null stream to that stream too.
_NULL_STREAM = 0
_PER_THREAD_STREAM = 2
_NULL_IS_PER_THREAD = os.environ.get("CUPY_CUDA_PER_THREAD_DEFAULT_STREAM", "0") != "0"
_PER_THREAD_POINTERS = (
    (_NULL_STREAM, _PER_THREAD_STREAM) if _NULL_IS_PER_THREAD else (_PER_THREAD_STREAM,)
)


class _Thread(threading.local):
    """Has a key that stands for the current thread's own stream."""

    def __init__(self) -> None:
        # The system gives a finished thread's number to a new thread, so that cannot be the key.
        self.key = object()


_thread = _Thread()


class Constant:
    """A table that is uploaded at its first use. Calling it returns the array on the device.

    Each stream has a copy of its own, so that no stream waits for another's upload or frees
    another's copy early. Nothing can be uploaded while a graph is captured, so a capture takes the
    copy of an earlier call.
    """

    def __init__(self, values: np.ndarray) -> None:
        self._values = values
        self._copies: dict[Hashable, Array] = {}

    def __call__(self) -> Array:
        stream = cupy.cuda.get_current_stream()
        key = _thread.key if stream.ptr in _PER_THREAD_POINTERS else stream.ptr
        copy = self._copies.get(key)
        if stream.is_capturing():
            if copy is None:
                copy = self._any_copy()
            graphs.keep_for_good(copy)
        elif copy is None:
            copy = arrays.to_device(self._values)
            if len(self._copies) >= _MAX_KEPT_STREAMS:
                self._copies.clear()
            if copy.nbytes <= MAX_KEPT_BYTES:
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
