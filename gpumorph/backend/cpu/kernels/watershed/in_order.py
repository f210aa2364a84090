"""The kernel of `gpumorph.backend.cpu.watershed.in_order`, which explains it.

An entry of the heap is two words: a level, and a tag with an age in its upper half and a cell in
its lower. The root is entry 1, so that two children share a cache line. A pixel that goes through
the heap costs the logarithm of the heap's size.
"""

import numpy as np

from gpumorph.backend.cpu.kernels import jit
from gpumorph.backend.cpu.kernels.lanes import prefetch
from gpumorph.backend.cpu.kernels.watershed.constants import (
    AGE,
    FLOOD_LEVEL,
    HEAP_SIZE,
    QUEUE_HEAD,
    QUEUE_TAIL,
    SEEDS_SERVED,
)

_U = np.uint64
_CELL_BITS = 2**32 - 1  # of a tag
_ROOT_LEVEL, _ROOT_TAG = 2, 3  # the words of entry 1


@jit.helper
def _read(heap: np.ndarray, at: int) -> tuple[int, int]:
    """Return an entry's level and tag."""
    jit.inline()
    return heap[_U(2 * at)], heap[_U(2 * at + 1)]


@jit.helper
def _read_parent(heap: np.ndarray, at: int) -> tuple[int, int]:
    """Return the level and tag of an entry's parent, which is entry `at // 2`."""
    jit.inline()
    return heap[_U(at & -2)], heap[_U(at | 1)]


@jit.helper
def _write(heap: np.ndarray, at: int, entry: tuple[int, int]) -> None:
    jit.inline()
    heap[_U(2 * at)], heap[_U(2 * at + 1)] = entry


@jit.helper
def _is_before(entry: tuple[int, int], other: tuple[int, int]) -> bool:
    """Compare two entries by level and then by age. Their cells do not count."""
    jit.inline()
    level, tag = entry
    other_level, other_tag = other
    return (level < other_level) | ((level == other_level) & ((tag >> 32) < (other_tag >> 32)))


@jit.helper
def _push(heap: np.ndarray, at: int, level: int, tag: int) -> None:
    """Add an entry to a heap whose first unused entry is `at`."""
    jit.inline()
    entry = (level, tag)
    while at > 1 and _is_before(entry, _read_parent(heap, at)):
        _write(heap, at, _read_parent(heap, at))
        at >>= 1
    _write(heap, at, entry)


@jit.helper
def _pop(heap: np.ndarray, size: int) -> None:
    """Remove the root.

    The hole sinks to a leaf, with no branch on the comparisons. The last entry then rises from that
    leaf, and passes equal entries too. So it ends where it would if it sank from the root.
    """
    jit.inline()
    last = _read(heap, size)
    at = 1
    while 2 * at < size:
        left = 2 * at
        right = left + 1
        prefetch(heap, 4 * left)  # the words of the grandchildren
        goes_right = _is_before(_read(heap, right), _read(heap, left)) & (right < size)
        child = left + goes_right
        _write(heap, at, _read(heap, child))
        at = child

    while at > 1 and not _is_before(_read_parent(heap, at), last):
        _write(heap, at, _read_parent(heap, at))
        at >>= 1
    _write(heap, at, last)


def flood(
    levels: np.ndarray,
    owners: np.ndarray,
    offsets: np.ndarray,
    seeds: np.ndarray,
    heap: np.ndarray,
    queue: np.ndarray,
    state: np.ndarray,
    most: int,
) -> bool:
    """Serve about `most` cells, and tell whether that was all.

    owners: 0 for a free cell. A served cell passes its own number on to its free neighbours.
    seeds: the cells of the markers, which all have the age 0.
    queue: the cells of the current level that skip the heap.
    state: zeros at first. It lets the next call go on where this one stops.
    """
    size = state[HEAP_SIZE]
    head = state[QUEUE_HEAD]
    tail = state[QUEUE_TAIL]
    age = state[AGE]
    seeds_served = state[SEEDS_SERVED]
    level = state[FLOOD_LEVEL]

    while not seeds_served and size < len(seeds):
        _push(heap, size + 1, np.int64(levels[seeds[size]]), seeds[size])
        size += 1

    while (size or head < tail) and most >= 0:
        # The heap's entries at the current level are older than the queue's, and so go first.
        if head < tail and not (size and heap[_ROOT_LEVEL] == level):
            cell = np.int64(queue[_U(head)])
            head += 1
        else:
            level = heap[_ROOT_LEVEL]
            cell = heap[_ROOT_TAG] & _CELL_BITS
            is_seed = heap[_ROOT_TAG] <= _CELL_BITS
            seeds_served += is_seed
            for offset in offsets:
                prefetch(owners, cell + offset)
                prefetch(levels, cell + offset)
            _pop(heap, size)
            size -= 1

        owner = owners[_U(cell)]
        most -= 1
        for offset in offsets:
            other = cell + offset
            if owners[_U(other)]:
                continue
            other_level = max(np.int64(levels[_U(other)]), level)
            owners[_U(other)] = owner
            if other_level == level and seeds_served == len(seeds):
                queue[_U(tail)] = other
                tail += 1
            else:
                size += 1
                age += 1
                _push(heap, size, other_level, (age << 32) | other)

    state[HEAP_SIZE] = size
    state[QUEUE_HEAD] = head
    state[QUEUE_TAIL] = tail
    state[AGE] = age
    state[SEEDS_SERVED] = seeds_served
    state[FLOOD_LEVEL] = level
    return most >= 0
