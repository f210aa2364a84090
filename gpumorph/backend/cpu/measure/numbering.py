"""Giving each label of a whole image one row of a table, in ascending order."""

from collections.abc import Iterator

import numpy as np

from gpumorph.backend.cpu import threads
from gpumorph.backend.cpu.kernel import Kernel
from gpumorph.backend.cpu.native.declaration import ReadOnly

BLOCK = 2**14  # The rows and values of so many pixels stay in the processor's cache.
_SLOTS_PER_LABEL = 2  # at least, which keeps the hash table's probes short
_HASH_BITS = 64
# A table has at most this many rows for each label that is present.
_MOST_ROWS_PER_LABEL = 2

_LONGS = ReadOnly(np.int64)
_NUMBER = Kernel(
    "measure.pixels.number",
    _LONGS,  # the labels
    np.int64,  # their rows
    np.int64,  # the hash table
    np.int64,  # each row's label
    int,  # the number of rows so far
    int,  # the bits of a hash that are not used
    widths=(8,),
)
_COUNT = Kernel(
    "measure.pixels.count",
    _LONGS,  # the rows
    np.int64,  # the sizes
    widths=(8,),
)


def blocks(size: int, length: int = BLOCK) -> Iterator[slice]:
    for start in range(0, size, length):
        threads.check_interrupt()
        yield slice(start, start + length)


class _Hashed:
    """Numbers labels in the order in which they are first met."""

    def __init__(self, labels: np.ndarray) -> None:
        self._start_with(labels)

    def _start_with(self, labels: np.ndarray) -> None:
        bits = (_SLOTS_PER_LABEL * (len(labels) + BLOCK)).bit_length()
        self._slots = np.zeros(2**bits, np.int64)
        self._names = np.empty(len(self._slots) // _SLOTS_PER_LABEL, np.int64)
        self._shift = _HASH_BITS - bits
        self._count = 0
        for block in blocks(len(labels)):
            self.rows(labels[block])

    @property
    def names(self) -> np.ndarray:
        return self._names[: self._count]

    def add(self, labels: np.ndarray) -> None:
        """Number a block of labels, of which any may be new."""
        if self._count + len(labels) > len(self._names):
            self._start_with(self.names)
        self.rows(labels)

    def rows(self, labels: np.ndarray) -> np.ndarray:
        longs = np.ascontiguousarray(labels, np.int64)
        rows = np.empty(len(longs), np.int64)
        number = _NUMBER.compiled(8)
        self._count = number(longs, rows, self._slots, self._names, self._count, self._shift)
        return rows


class Numbering:
    """The rows of some flat labels. `names` has each row's label, and `sizes` may have zeros."""

    names: np.ndarray

    def __init__(self, labels: np.ndarray) -> None:
        self._hashed: _Hashed | None = None
        self._packed_rows: np.ndarray | None = None
        lowest = labels.min()
        span = int(labels.max()) - int(lowest) + 1
        if span > len(labels):
            self._hash(labels)
            self.sizes = self._counted(labels, len(self.names))
            return

        # Labels of uint64 may wrap round in int64, but their differences do not.
        self._lowest = lowest.astype(np.int64)
        self.sizes = self._counted(labels, span)
        count = np.count_nonzero(self.sizes)
        if span > _MOST_ROWS_PER_LABEL * count:
            offsets = np.flatnonzero(self.sizes)
            self.sizes = self.sizes[offsets]
            self._packed_rows = np.empty(span, np.int64)
            self._packed_rows[offsets] = np.arange(count)
        else:
            offsets = np.arange(span)
        offsets += self._lowest
        self.names = offsets.astype(labels.dtype, copy=False)

    def _hash(self, labels: np.ndarray) -> None:
        met = _Hashed(labels[:0])
        for block in blocks(len(labels)):
            met.add(labels[block])
        self.names = np.sort(met.names.astype(labels.dtype))
        del met  # Two hash tables at once would double the peak of memory.
        self._hashed = _Hashed(self.names)

    def _counted(self, labels: np.ndarray, length: int) -> np.ndarray:
        sizes = np.zeros(length, np.int64)
        for block in blocks(len(labels)):
            _COUNT.compiled(8)(self.rows(labels[block]), sizes)
        return sizes

    def rows(self, labels: np.ndarray) -> np.ndarray:
        """Return the rows of some of the labels."""
        if self._hashed is not None:
            return self._hashed.rows(labels)
        rows = np.ascontiguousarray(labels, np.int64)
        if self._lowest:
            rows = rows - self._lowest
        return rows if self._packed_rows is None else self._packed_rows.take(rows)


class FrameKeys:
    """A key for each pixel of some flat labels, which orders by the frame and then by the label."""

    def __init__(self, labels: np.ndarray, frame_size: int) -> None:
        # A frame and a label may not fit one integer together, but a frame and the label's row do.
        numbering = Numbering(labels)
        self._names = numbering.names
        rows_per_frame = len(self._names)
        key_count = len(labels) // frame_size * rows_per_frame
        self.keys = np.empty(len(labels), np.min_scalar_type(key_count))
        for block in blocks(len(labels)):
            rows = numbering.rows(labels[block])
            frames = np.arange(block.start, block.start + len(rows)) // frame_size
            self.keys[block] = frames * rows_per_frame + rows

    def frames_and_labels(self, keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return what some keys stand for."""
        frames, rows = np.divmod(keys.astype(np.int64), len(self._names))
        return frames, self._names[rows]
