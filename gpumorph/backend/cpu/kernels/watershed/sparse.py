"""The kernel of `gpumorph.backend.cpu.watershed.sparse`, which explains it."""

import numpy as np

from gpumorph.backend.cpu.kernels import jit
from gpumorph.backend.cpu.kernels.bits import bits_set

_U = np.uint64


@jit.helper
def _rise(heap: np.ndarray, at: int, cost: int, cell: int) -> None:
    """Put an entry into a hole of the heap, or above it."""
    jit.inline()
    while at and heap[_U(at - 1 & -2)] > cost:
        parent = at - 1 >> 1
        heap[_U(2 * at)], heap[_U(2 * at + 1)] = heap[_U(2 * parent)], heap[_U(2 * parent + 1)]
        at = parent
    heap[_U(2 * at)] = cost
    heap[_U(2 * at + 1)] = cell


@jit.helper
def _is_inside(shape: np.ndarray, offsets: np.ndarray, number: int, place: int) -> bool:
    jit.compact()
    for axis in range(len(shape) - 1, -1, -1):
        place, at = divmod(place, shape[axis])
        if not 0 <= at + offsets[number * len(shape) + axis] < shape[axis]:
            return False
    return True


def flood(
    shape: np.ndarray,
    offsets: np.ndarray,
    jumps: np.ndarray,
    places: np.ndarray,
    index: np.ndarray,
    levels: np.ndarray,
    sources: np.ndarray,
    labels: np.ndarray,
    heap: np.ndarray,
    waiting: int,
    most: int,
) -> int:
    """Serve some of the heap, and return its size. `sources` has each cheapest neighbour's cost."""
    while waiting and most:
        cost = heap[0]
        cell = _U(heap[1])
        waiting = waiting - 1
        most = most - 1
        hole = 0
        while 2 * hole + 2 <= waiting:
            child = 2 * hole + 1 + (heap[_U(4 * hole + 4)] < heap[_U(4 * hole + 2)])
            heap[_U(2 * hole)], heap[_U(2 * hole + 1)] = (
                heap[_U(2 * child)],
                heap[_U(2 * child + 1)],
            )
            hole = child
        _rise(heap, hole, heap[2 * waiting], heap[2 * waiting + 1])
        for number in range(len(jumps)):
            place = places[cell] + jumps[number]
            if (
                not 0 <= place < 32 * len(index)
                or not index[_U(place >> 5 & -2)] >> (place & 63) & 1
            ):
                continue
            before = index[_U(place >> 5 & -2)] & ~(-1 << (place & 63))
            other = _U(index[_U(place >> 5 | 1)] + bits_set(before))
            is_new = not labels[other]
            is_lower = sources[other] == cost and labels[cell] < labels[other]
            if (is_new or is_lower) and _is_inside(shape, offsets, number, places[cell]):
                labels[other] = labels[cell]
                sources[other] = cost
                if is_new:
                    _rise(heap, waiting, max(levels[other], cost + 1), np.int64(other))
                    waiting += 1
    return waiting
