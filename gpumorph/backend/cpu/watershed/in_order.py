"""A watershed that breaks ties as scikit-image does.

Pixels are served by level and then by age, for which a queue with a list for each level is enough.
But all markers have one age, so only the moves of scikit-image's binary heap order the markers of
one level. That order seldom matters. It is handed down from a run of tied entries to the entries
that they push, and changes a label only where two labels of one run reach the same pixel.

So the queue floods first, and watches for such a contest. If there is one, the flood starts again
with the slower heap, and goes back to the queue once the last marker has been served.
"""

from typing import NamedTuple

import numpy as np

from gpumorph.backend.cpu import threads
from gpumorph.backend.cpu.kernel import Kernel, pack, record
from gpumorph.backend.cpu.kernels.constants import BLOCK
from gpumorph.backend.cpu.kernels.watershed import constants
from gpumorph.backend.cpu.kernels.watershed.constants import CHUNK, ENTRY, LOWER_HALF, WALL
from gpumorph.backend.cpu.native.declaration import ReadOnly
from gpumorph.backend.keys import Codec
from gpumorph.backend.shared.margins import Margins
from gpumorph.integers import ceil_div
from gpumorph.planning.watershed.in_order import InOrder

# One call of a kernel serves so many cells, so that Ctrl-C and a contest are noticed soon.
_AT_ONCE = 2**14
_NO_MASK = np.zeros(0, bool)

_JOB = record(
    "magnitude",  # as in a `Codec`
    "flip",
    "is_float",
    "columns",  # the pixels in a row
    "rows",  # in an item
)
_SHARED = (
    np.uint8,  # no scratch memory
    np.int64,  # the counter of the items that have been claimed
    int,  # the number of items
    int,  # how many items this call may claim
)
_FILL = Kernel(
    "watershed.words.fill",
    "in",  # the image
    ReadOnly(np.uint8),  # the mask
    np.int64,  # the table
    ReadOnly(np.int64),  # the cell at which each row starts
    _JOB,
    *_SHARED,
)
_READ = Kernel(
    "watershed.words.read",
    ReadOnly(np.int64),  # the table
    "out",  # the labels
    ReadOnly(np.int64),  # the cell at which each row starts
    _JOB,
    *_SHARED,
)
_FLOODED = (
    np.int64,  # the table
    ReadOnly(np.int64),  # the flat offsets of the neighbours, the nearest first
)
_ENTRIES = (
    ReadOnly(np.int64),  # cells
    ReadOnly(np.int64),  # their levels
)
_QUEUE = (
    np.int64,  # its state
    np.int64,  # its pool
)
_START_QUEUE = Kernel("watershed.queue.start", *_FLOODED, *_ENTRIES, *_QUEUE, widths=(8,))
_SERVE_QUEUE = Kernel("watershed.queue.serve", *_FLOODED, *_QUEUE, int, widths=(8,))
_SERVE_HEAP = Kernel(
    "watershed.heap.serve",
    *_FLOODED,
    *_ENTRIES,
    np.int64,  # room for the heap
    np.uint8,  # room for a byte for each of its parents
    np.int64,  # the state between calls
    int,  # how many cells this call may serve
    widths=(8,),
)


class _Entries(NamedTuple):
    """Labelled cells that wait to be served, the oldest first."""

    cells: np.ndarray
    levels: np.ndarray


def run(step: InOrder, operands: list[np.ndarray], out: np.ndarray | None) -> np.ndarray:
    image, markers, *masks = operands
    mask = _NO_MASK
    is_marked = markers != 0
    if masks:
        mask = masks[0].astype(bool, copy=False)
        np.logical_and(is_marked, mask, out=is_marked)
    marked = np.flatnonzero(is_marked)
    labels, meanings = _in_32_bits(markers.ravel().take(marked))

    flood = _Flood(step, image, mask)
    seeds = flood.cells_of(marked)
    if not flood.by_queue(flood.begin(seeds, labels), stops_at_a_contest=True):
        waiting = flood.by_heap(flood.begin(seeds, labels))
        flood.by_queue(waiting, stops_at_a_contest=False)

    found = flood.labels(markers.dtype if meanings is None else np.dtype(np.int32))
    return found if meanings is None else meanings.take(found)


def _in_32_bits(labels: np.ndarray) -> tuple[np.ndarray, np.ndarray | None]:
    """Return the labels as int32. If they had to be numbered, also return each number's label."""
    narrow = labels.astype(np.int32)
    if labels.itemsize <= narrow.itemsize or np.array_equal(narrow, labels):
        return narrow, None
    distinct, numbers = np.unique(labels, return_inverse=True)
    return numbers.astype(np.int32) + 1, np.insert(distinct, 0, 0)


class _Flood:
    """The table of words for an image, and the two ways to flood it."""

    def __init__(self, step: InOrder, image: np.ndarray, mask: np.ndarray) -> None:
        self.image = image
        self.mask = mask
        margins = Margins(image.shape, step.window)
        self.offsets = margins.offsets[step.nearest_first(image.shape)]
        self.table = margins.table(None, WALL, np.int64, threads.in_parts)

        # The cell at which each row starts
        self.starts = np.array([margins.begin], np.int64)
        for length, stride in zip(image.shape[:-1], margins.strides, strict=False):
            self.starts = np.add.outer(self.starts, np.arange(length) * stride).ravel()

        codec = Codec.of(image.dtype)
        self.columns = image.shape[-1]
        rows_in_an_item = ceil_div(BLOCK, self.columns)
        self.items = ceil_div(len(self.starts), rows_in_an_item)
        self.job = pack(
            _JOB,
            magnitude=codec.magnitude,
            flip=codec.flip,
            is_float=image.dtype.kind == "f",
            columns=self.columns,
            rows=rows_in_an_item,
        )

    def cells_of(self, pixels: np.ndarray) -> np.ndarray:
        """Return the cells of pixels that are given by their flat indices."""
        rows = pixels // self.columns
        shifts = self.starts - np.arange(len(self.starts)) * self.columns
        return pixels + shifts.take(rows)

    def begin(self, seeds: np.ndarray, labels: np.ndarray) -> _Entries:
        """Make every cell free but the walls and the markers, and return the markers' entries."""
        self._for_each_row(_FILL, self.image.itemsize, self.image, self.mask, self.table)
        levels = self.table.take(seeds)
        self.table[seeds] = labels.view(np.uint32) | np.int64(WALL)
        return _Entries(seeds, levels)

    def labels(self, dtype: np.dtype) -> np.ndarray:
        labels = np.empty(self.image.shape, dtype)
        self._for_each_row(_READ, dtype.itemsize, self.table, labels)
        return labels

    def _for_each_row(self, kernel: Kernel, width: int, *arrays: np.ndarray) -> None:
        arguments = (*arrays, self.starts, self.job)
        work = 2 * self.table.nbytes
        threads.run(
            kernel.compiled(width), arguments, items=self.items, work=work, scratch=(0, np.uint8)
        )

    def by_queue(self, waiting: _Entries, stops_at_a_contest: bool) -> bool:
        """Flood from these entries, and tell whether the flood was taken to its end."""
        # Each bucket may have a chunk that is not full, and so may both ends of the current list.
        full_chunks = self.image.size // (CHUNK // ENTRY - 1)
        chunks = full_chunks + constants.PLACES * constants.DIGITS + 4
        queue = (np.zeros(constants.QUEUE_STATE, np.int64), np.empty(chunks * CHUNK, np.int64))
        state, _ = queue

        _START_QUEUE.compiled(8)(self.table, self.offsets, *waiting, *queue)
        is_done = False
        while not is_done:
            is_done = _SERVE_QUEUE.compiled(8)(self.table, self.offsets, *queue, _AT_ONCE)
            if stops_at_a_contest and state[constants.IS_CONTESTED]:
                return False
            threads.check_interrupt()
        return True

    def by_heap(self, seeds: _Entries) -> _Entries:
        """Flood until the last marker has been served, and return the entries that still wait."""
        room = self.image.size + 3  # for entry 0, and for two beyond the last
        heap = np.empty((room, ENTRY), np.int64)
        goes_right = np.empty(room // 2 + 1, np.uint8)
        state = np.zeros(constants.HEAP_STATE, np.int64)
        state[constants.SEEDS_LEFT] = len(seeds.cells)

        serve = _SERVE_HEAP.compiled(8)
        while not serve(self.table, self.offsets, *seeds, heap, goes_right, state, _AT_ONCE):
            threads.check_interrupt()

        levels, tags = heap[1 : state[constants.HEAP_SIZE] + 1].T
        oldest_first = np.argsort(tags)
        return _Entries(tags[oldest_first] & LOWER_HALF, levels[oldest_first])
