"""The kernel of `gpumorph.backend.cpu.watershed.in_order`, which explains it.

An entry of the heap is a level, and then an age above a cell. The root is entry 1, so that two
children share a cache line.
"""

import numpy as np

from gpumorph.backend.cpu.kernels import jit
from gpumorph.backend.cpu.kernels.lanes import prefetch

_U = np.uint64
_CELL = 2**32 - 1


@jit.helper
def _is_before(level: int, rest: int, other_level: int, other_rest: int) -> bool:
    jit.inline()
    return (level < other_level) | ((level == other_level) & (rest >> 32 < other_rest >> 32))


@jit.helper
def _push(heap: np.ndarray, at: int, level: int, rest: int) -> None:
    jit.inline()
    while at > 1 and _is_before(level, rest, heap[_U(at & -2)], heap[_U(at | 1)]):
        heap[_U(2 * at)], heap[_U(2 * at + 1)], at = heap[_U(at & -2)], heap[_U(at | 1)], at >> 1
    heap[_U(2 * at)] = level
    heap[_U(2 * at + 1)] = rest


@jit.helper
def _pop(heap: np.ndarray, size: int) -> None:
    """The hole sinks to a leaf with no branch, and the last entry rises from there, past equals."""
    jit.inline()
    level = heap[_U(2 * size)]
    rest = heap[_U(2 * size + 1)]
    at = 1
    while 2 * at < size:
        left = 4 * at
        prefetch(heap, 2 * left)
        is_right = _is_before(
            heap[_U(left + 2)], heap[_U(left + 3)], heap[_U(left)], heap[_U(left + 1)]
        )
        child = 2 * at + (is_right & (2 * at + 1 < size))
        heap[_U(2 * at)], heap[_U(2 * at + 1)] = heap[_U(2 * child)], heap[_U(2 * child + 1)]
        at = child
    while at > 1 and not _is_before(heap[_U(at & -2)], heap[_U(at | 1)], level, rest):
        heap[_U(2 * at)], heap[_U(2 * at + 1)], at = heap[_U(at & -2)], heap[_U(at | 1)], at >> 1
    heap[_U(2 * at)] = level
    heap[_U(2 * at + 1)] = rest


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
    """Serve about `most` cells, and tell whether that was all."""
    size = state[0]
    head = state[1]
    tail = state[2]
    age = state[3]
    served = state[4]
    level = state[5]
    while not served and size < len(seeds):
        _push(heap, size + 1, np.int64(levels[seeds[size]]), seeds[size])
        size += 1
    while (size or head < tail) and most >= 0:
        if head < tail and not (size and heap[2] == level):
            cell = np.int64(queue[_U(head)])
            head = head + 1
        else:
            level = heap[2]
            cell = heap[3] & _CELL
            served = served + (heap[3] <= _CELL)
            for offset in offsets:
                prefetch(owners, cell + offset)
                prefetch(levels, cell + offset)
            _pop(heap, size)
            size -= 1
        owner = owners[_U(cell)]
        most = most - 1
        for offset in offsets:
            other = cell + offset
            if owners[_U(other)]:
                continue
            owners[_U(other)], own = owner, max(np.int64(levels[_U(other)]), level)
            if own == level and served == len(seeds):
                queue[_U(tail)] = other
                tail = tail + 1
            else:
                size = size + 1
                age = age + 1
                _push(heap, size, own, age << 32 | other)
    state[0] = size
    state[1] = head
    state[2] = tail
    state[3] = age
    state[4] = served
    state[5] = level
    return most >= 0
