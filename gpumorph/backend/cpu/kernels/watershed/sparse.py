"""The kernel of `gpumorph.backend.cpu.watershed.sparse`, which explains it.

A cell is a pixel's number among the pixels of the mask. An entry of the heap is two words, a cost
and a cell, and the root is entry 0. A pixel costs one look at each neighbour, and the logarithm of
the heap's size.
"""

import numpy as np

from gpumorph.backend.cpu.kernels import jit
from gpumorph.backend.cpu.kernels.bits import bits_set

_U = np.uint64


@jit.helper
def _cost_at(heap: np.ndarray, at: int) -> int:
    jit.inline()
    return heap[_U(2 * at)]


@jit.helper
def _copy_entry(heap: np.ndarray, source: int, target: int) -> None:
    jit.inline()
    cost = heap[_U(2 * source)]
    cell = heap[_U(2 * source + 1)]
    heap[_U(2 * target)] = cost
    heap[_U(2 * target + 1)] = cell


@jit.helper
def _rise(heap: np.ndarray, hole: int, cost: int, cell: int) -> None:
    """Put an entry into a hole of the heap, or as far above the hole as its cost requires."""
    jit.inline()
    while hole and _cost_at(heap, (hole - 1) >> 1) > cost:
        parent = (hole - 1) >> 1
        _copy_entry(heap, parent, hole)
        hole = parent
    heap[_U(2 * hole)] = cost
    heap[_U(2 * hole + 1)] = cell


@jit.helper
def _is_inside(shape: np.ndarray, offsets: np.ndarray, number: int, place: int) -> bool:
    """Tell whether the offset of this number leads from a flat index to a pixel of the image."""
    jit.compact()
    for axis in range(len(shape) - 1, -1, -1):
        place, at = divmod(place, shape[axis])
        if not 0 <= at + offsets[number * len(shape) + axis] < shape[axis]:
            return False
    return True


def flood(
    shape: np.ndarray,
    offsets: np.ndarray,
    flat_offsets: np.ndarray,
    places: np.ndarray,
    index: np.ndarray,
    levels: np.ndarray,
    source_costs: np.ndarray,
    labels: np.ndarray,
    heap: np.ndarray,
    waiting: int,
    most: int,
) -> int:
    """Serve up to `most` of the `waiting` entries of the heap, and return the heap's new size.

    places: each cell's flat index in the image.
    index: for each 64 pixels of the image, their bits of the mask and the count of the bits before.
    levels: each cell's cost if it is reached from a lower level.
    source_costs: for each cell that has been reached, the cost of its cheapest neighbour.
    labels: 0 for a cell that has not been reached.
    """
    while waiting and most:
        cost = heap[0]
        cell = _U(heap[1])
        waiting -= 1
        most -= 1

        # The root's hole sinks to a leaf, and the last entry rises from there.
        hole = 0
        while 2 * hole + 2 <= waiting:
            left = 2 * hole + 1
            goes_right = _cost_at(heap, left + 1) < _cost_at(heap, left)
            child = left + goes_right
            _copy_entry(heap, child, hole)
            hole = child
        _rise(heap, hole, heap[2 * waiting], heap[2 * waiting + 1])

        for number in range(len(flat_offsets)):
            place = places[cell] + flat_offsets[number]
            if not 0 <= place < 32 * len(index):  # The index has two words for 64 pixels.
                continue
            pair = 2 * (place >> 6)
            bit = place & 63
            if not (index[_U(pair)] >> bit) & 1:
                continue
            bits_before = index[_U(pair)] & ~(-1 << bit)
            other = _U(index[_U(pair + 1)] + bits_set(bits_before))

            # Of equally cheap neighbours, the one with the least label wins. A flat offset can
            # wrap round the border, but that slow test is needed only before a change.
            is_new = not labels[other]
            is_lower = source_costs[other] == cost and labels[cell] < labels[other]
            if (is_new or is_lower) and _is_inside(shape, offsets, number, places[cell]):
                labels[other] = labels[cell]
                source_costs[other] = cost
                if is_new:
                    _rise(heap, waiting, max(levels[other], cost + 1), np.int64(other))
                    waiting += 1
    return waiting
