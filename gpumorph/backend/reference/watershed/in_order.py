"""A watershed by one queue, in which the moves of a binary heap decide between equal markers."""

from typing import NamedTuple

import numpy as np

from gpumorph.backend.shared.margins import Margins, ranks
from gpumorph.planning.watershed.in_order import InOrder

_WALL = -1


class _HeapEntry(NamedTuple):
    cost: tuple[int, int]  # the level, and then the age
    cell: int


def run(step: InOrder, operands: list[np.ndarray], out: np.ndarray | None) -> np.ndarray:
    image, markers, *masks = operands
    inside = masks[0] != 0 if masks else np.ones(image.shape, bool)
    margins = Margins(image.shape, step.window)
    offsets = margins.offsets[step.nearest_first(image.shape)].tolist()
    levels = margins.table(ranks(image), 0, np.int64).tolist()

    # A cell's owner is 0 while the cell is free, and then the number of its marker.
    owners = margins.table(np.where(inside, 0, _WALL), _WALL, np.int64)
    is_marked = (markers != 0) & inside
    heap: list[_HeapEntry] = []
    seeds = np.flatnonzero(margins.table(is_marked, False, bool)).tolist()
    for number, cell in enumerate(seeds, 1):
        owners[cell] = number
        _push(heap, _HeapEntry((levels[cell], 0), cell))

    age = 0
    while heap:
        (level, _), cell = _pop(heap)
        for neighbour in (cell + offset for offset in offsets):
            if owners[neighbour] == 0:
                owners[neighbour] = owners[cell]
                age += 1
                _push(heap, _HeapEntry((max(levels[neighbour], level), age), neighbour))

    # Free cells index the first zero, and walls the last.
    zero = np.zeros(1, markers.dtype)
    labels_by_owner = np.concatenate([zero, markers[is_marked], zero])
    return labels_by_owner[margins.inner(owners)]


def _push(heap: list[_HeapEntry], entry: _HeapEntry) -> None:
    """Add an entry, which rises past the entries that cost more."""
    child = len(heap)
    heap.append(entry)
    while child:
        parent = (child - 1) // 2
        if entry.cost >= heap[parent].cost:
            break
        heap[child] = heap[parent]
        heap[parent] = entry
        child = parent


def _pop(heap: list[_HeapEntry]) -> _HeapEntry:
    """Remove and return the root. The last entry sinks from there, past entries that cost less.

    Python's `heapq` would not do: it sinks the last entry to a leaf first, and so leaves equal
    entries in another order.
    """
    top = heap[0]
    heap[0] = heap[-1]
    heap.pop()
    parent = 0
    while 2 * parent + 1 < len(heap):
        children = range(2 * parent + 1, min(2 * parent + 3, len(heap)))
        least = min(parent, *children, key=lambda place: heap[place].cost)
        if least == parent:
            break
        heap[parent], heap[least] = heap[least], heap[parent]
        parent = least
    return top
