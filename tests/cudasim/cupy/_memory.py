"""Device memory, from a pool that reuses it as CuPy's does."""

import collections
import contextlib
import contextvars
import sys
import weakref

import numpy as np

from cupy import _streams, simulator

_ALIGNMENT = 512
_MOST_KEPT, _LARGEST_KEPT = 4, 2**24  # free chunks of one size, and that size
_POISON = np.random.default_rng(0).integers(1, 256, 4099, np.uint8)

_free = collections.defaultdict(list)
_chunks = weakref.WeakValueDictionary()


def poison(size):
    """Return so many bytes of which none is zero."""
    return np.resize(_POISON, size)


class OutOfMemoryError(MemoryError):
    def __init__(self, size, total, limit=0):
        self._size = size
        self._total = total
        self._limit = limit
        super().__init__(f"Out of memory allocating {size:,} bytes (allocated so far: {total:,}).")

    def __reduce__(self):
        return type(self), (self._size, self._total, self._limit)


class _Chunk:
    def __init__(self, size, device):
        self.device = device
        raw = np.empty(size + _ALIGNMENT, np.uint8)
        self.bytes = raw[-raw.ctypes.data % _ALIGNMENT :][:size]
        self.last_use = None  # the stream, and its clock then


class Memory:
    """Once dropped, it serves the next request on the stream that it was made on, with no wait."""

    def __init__(self, size):
        if simulator._full_at is not None and simulator._allocated + size > simulator._full_at:
            raise OutOfMemoryError(size, simulator._allocated)
        self.device, self.size = _streams.Device(), size
        rounded = size + -size % _ALIGNMENT
        self._arena = _free[self.device.id, _streams.get_current_stream(), rounded]
        try:
            self.chunk = self._arena.pop()
        except IndexError:
            if _streams._current.is_strict:
                _streams.get_current_stream()._refuse_in_capture("cudaMalloc")
            self.chunk = _Chunk(rounded, self.device)
        _chunks[self.chunk.bytes.ctypes.data] = self.chunk
        self.bytes = self.chunk.bytes[:size]
        self.bytes[:] = poison(size)
        simulator._allocate(size)

    def __del__(self, is_exiting=sys.is_finalizing):
        if is_exiting() or not hasattr(self, "chunk"):
            return
        simulator._allocate(-self.size)
        if self.size <= _LARGEST_KEPT:
            self._arena.append(self.chunk)
            del self._arena[:-_MOST_KEPT]


class UnownedMemory:
    """Another library's memory. Here that is simulated memory too, so its streams are watched."""

    def __init__(self, ptr, size, owner, device_id=-1):
        self._owner = owner
        for start, self.chunk in list(_chunks.items()):
            if start <= ptr and ptr + size <= start + len(self.chunk.bytes):
                self.bytes = self.chunk.bytes[ptr - start :][:size]
                self.device = self.chunk.device if device_id < 0 else _streams.Device(device_id)
                self.device_id = self.device.id
                return
        raise simulator.Fault("the pointer is not to device memory")


class MemoryPointer:
    def __init__(self, mem, offset):
        self.mem, self._offset = mem, offset


_allocator = contextvars.ContextVar("allocator", default=None)


class Pool:
    @staticmethod
    def malloc(size):
        return MemoryPointer(Memory(size), 0)

    @staticmethod
    def total_bytes():
        return simulator._allocated

    @staticmethod
    def get_limit():
        return simulator._full_at or 0

    @staticmethod
    def set_limit(size):
        simulator._full_at = size or None

    @staticmethod
    def free_bytes():
        """Return nothing, since the memory limit counts a dropped block as the device's again."""
        return 0

    @staticmethod
    def free_all_blocks():
        for arena in _free.values():
            arena.clear()


def get_allocator():
    return _allocator.get() or Pool.malloc


def alloc(size):
    return get_allocator()(size)


@contextlib.contextmanager
def using_allocator(allocator=None):
    token = _allocator.set(allocator)
    try:
        yield
    finally:
        _allocator.reset(token)


def use(chunks, stream=None):
    """Refuse work on memory that another stream may still be working on."""
    stream = stream or _streams.get_current_stream()
    for chunk in chunks:
        if chunk.last_use is not None and not stream._is_after(*chunk.last_use):
            raise simulator.Fault("memory is used by two streams, and neither waits for the other")
        chunk.last_use = stream._tick()
