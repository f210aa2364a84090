"""Copies between the host and the device.

A copy from or to pinned memory does not make the host wait. It is finished as late as it could be:
when the host has waited for its stream. Until then the host must leave that memory alone.
"""

import threading
import weakref

import numpy as np

from cupy import _streams, simulator
from cupy._memory import poison, use
from cupy.simulator import Fault

_pinned = weakref.WeakSet()
_unfinished = []
_lock = threading.RLock()


class _Pinned:
    def __init__(self, size):
        self.bytes = poison(size)


def alloc_pinned_memory(size):
    """Return an object with the buffer protocol, as CuPy does. Here that is an array of bytes."""
    memory = _Pinned(size)
    with _lock:
        _pinned.add(memory)
    simulator._count("bytes_pinned", size)
    pointer = memory.bytes.view(_PinnedPointer)
    pointer.memory = memory
    return pointer.data


class _PinnedPointer(np.ndarray):
    """Keeps its `memory` alive."""


class _Unfinished:
    """A copy that the host has not waited for. `result` is what a download will deliver."""

    def __init__(self, host, stream, result=None):
        self.host = host
        self.result = result
        self.untouched = host.tobytes()
        self.stream, self.time = stream._tick()

    def finish(self):
        if self.host.tobytes() != self.untouched:
            raise Fault("the host has written to pinned memory that a copy was still using")
        if self.result is not None:
            self.host[...] = self.result


def finish_copies():
    """Finish the copies that the host has now waited for."""
    with _lock:
        finished = [copy for copy in _unfinished if _streams.is_finished(copy.stream, copy.time)]
        _unfinished[:] = [copy for copy in _unfinished if copy not in finished]
        for copy in finished:
            copy.finish()


_streams.after_each_wait.append(finish_copies)


def _is_pinned(host):
    with _lock:
        return any(np.may_share_memory(host, memory.bytes) for memory in _pinned)


def _begin(array, host, stream, direction):
    """Check and count a copy."""
    stream._refuse_in_capture(f"a copy {direction} the host")
    if (host.shape, host.dtype) != (array.shape, array.dtype):
        raise Fault("a copy needs arrays of the same shape and dtype")
    with _lock:
        for other in _unfinished:
            both_read = direction == "from" and other.result is None
            if not both_read and np.may_share_memory(host, other.host):
                raise Fault("two copies use the same pinned memory, and the host has not waited")
    use([array._memory.chunk], stream)
    if _streams.could_overlap_a_kernel(stream):
        simulator._count("overlapping_copies")


def upload(array, host, stream):
    if not array.flags.c_contiguous:
        raise Fault("set needs a contiguous array")
    _begin(array, host, stream, "from")
    simulator._count("uploads")
    simulator._count("bytes_uploaded", host.nbytes)
    array._values[...] = host
    if _is_pinned(host):
        with _lock:
            _unfinished.append(_Unfinished(host, stream))


def download(array, out, stream, blocking):
    if out is None:
        out = np.empty(array.shape, array.dtype)
    elif not (out.flags.c_contiguous and array.flags.c_contiguous):
        raise Fault("get needs contiguous arrays, if it is given one to write to")
    _begin(array, out, stream, "to")
    simulator._count("downloads")
    simulator._count("bytes_downloaded", out.nbytes)
    if _is_pinned(out) and not blocking:
        out.reshape(-1).view(np.uint8)[:] = poison(out.nbytes)
        with _lock:
            _unfinished.append(_Unfinished(out, stream, array._values.copy()))
    else:  # A copy to pageable memory always waits.
        stream.synchronize()
        out[...] = array._values
    return out
