"""Copies between the host and the device that can overlap the kernels.

A copy from or to ordinary memory makes the host wait. So arrays travel in pieces through a few
pinned buffers: while the device copies one piece, the host fills or empties the buffer of another.
"""

import collections
import threading
from collections.abc import Iterator
from typing import NamedTuple, Self

import cupy
import numpy as np

from gpumorph import arrays
from gpumorph.arrays import Array

# The size of a pinned buffer. A piece is long enough to hide the calls that queue its copy, and
# short enough to stay in the host's cache.
PIECE_BYTES = 2**22
_BUFFERS = 3


class _Streams(NamedTuple):
    """One stream for each direction, since a GPU can copy both ways at once."""

    up: cupy.cuda.Stream
    down: cupy.cuda.Stream


class _Thread(threading.local):
    def __init__(self) -> None:
        self.streams: dict[int, _Streams] = {}  # for each device


_thread = _Thread()


class _PinnedBuffer:
    """Host memory that the device can copy by itself. CuPy's pool keeps it for later calls."""

    def __init__(self) -> None:
        self._memory = cupy.cuda.alloc_pinned_memory(PIECE_BYTES)
        self.copied: cupy.cuda.Event | None = None  # the end of the latest copy that uses it

    def when_free(self, piece: np.ndarray) -> np.ndarray:
        """Wait for the latest copy, and return the memory as a flat array for the piece."""
        if self.copied is not None:
            self.copied.synchronize()
            self.copied = None
        return np.frombuffer(self._memory, arrays.native(piece.dtype), piece.size)


class Link:
    """The copies of one call, whose kernels run on the current stream. It is a context manager.

    The arrays on the device are contiguous, and those on the host have any layout and byte order.
    """

    def __init__(self) -> None:
        device = cupy.cuda.runtime.getDevice()
        if device not in _thread.streams:
            _thread.streams[device] = _Streams(
                up=cupy.cuda.Stream(non_blocking=True), down=cupy.cuda.Stream(non_blocking=True)
            )
        self._up, self._down = _thread.streams[device]
        self._kernels = cupy.cuda.get_current_stream()
        self._buffers = collections.deque(_PinnedBuffer() for _ in range(_BUFFERS))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        # After an error, copies may still be using memory that is about to return to its pool.
        self._up.synchronize()
        self._down.synchronize()

    def room_for(self, shape: tuple[int, ...], dtype: np.dtype) -> Array:
        """Return a fresh array on the device, to which uploads may go. Keep it until the end."""
        target = cupy.empty(shape, arrays.native(dtype))
        # The pool may have given out memory that a queued kernel is still to use.
        self._up.wait_event(self._kernels.record())
        return target

    def upload(self, source: np.ndarray, target: Array) -> None:
        """Queue a copy that later kernels wait for. No unfinished kernel may use the target."""
        for piece, on_device in _paired(source, target):
            buffer = self._next_buffer()
            staged = buffer.when_free(piece)
            staged.reshape(piece.shape)[...] = piece
            on_device.set(staged, stream=self._up)
            buffer.copied = self._up.record()
        self._kernels.wait_event(self._up.record())

    def download(self, source: Array, target: np.ndarray, computed: cupy.cuda.Event) -> None:
        """Copy an array once it is `computed`, and wait for that, but not for later kernels."""
        self._down.wait_event(computed)
        under_way: collections.deque[tuple[_PinnedBuffer, np.ndarray]] = collections.deque()

        def finish_the_oldest() -> None:
            buffer, piece = under_way.popleft()
            piece[...] = buffer.when_free(piece).reshape(piece.shape)

        for piece, on_device in _paired(target, source):
            if len(under_way) == _BUFFERS:
                finish_the_oldest()
            buffer = self._next_buffer()
            on_device.get(stream=self._down, out=buffer.when_free(piece), blocking=False)
            buffer.copied = self._down.record()
            under_way.append((buffer, piece))
        while under_way:
            finish_the_oldest()

    def _next_buffer(self) -> _PinnedBuffer:
        self._buffers.rotate()
        return self._buffers[0]


def _paired(on_host: np.ndarray, on_device: Array) -> Iterator[tuple[np.ndarray, Array]]:
    """Yield each piece of a host array, with a flat view of the same pixels on the device."""
    flat = on_device.ravel()
    start = 0
    for piece in _pieces(on_host):
        yield piece, flat[start : start + piece.size]
        start += piece.size


def _pieces(array: np.ndarray) -> Iterator[np.ndarray]:
    """Yield views that each fit a buffer, and together hold the array's pixels in C order."""
    if array.nbytes <= PIECE_BYTES:
        yield array
        return
    slices_in_a_piece = PIECE_BYTES // (array.nbytes // len(array))
    if slices_in_a_piece:
        for start in range(0, len(array), slices_in_a_piece):
            yield array[start : start + slices_in_a_piece]
    else:
        for one_slice in array:
            yield from _pieces(one_slice)
