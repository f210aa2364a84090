"""A watershed that breaks ties as scikit-image does.

Markers all have one age, so only the moves of a plain binary heap decide between equal markers.
Once all markers have been served, the pixels of the current level can skip the heap.
"""

import numpy as np

from gpumorph.backend.cpu import threads
from gpumorph.backend.cpu.kernel import Kernel
from gpumorph.backend.cpu.kernels.watershed.constants import FLOOD_STATE
from gpumorph.backend.cpu.native.declaration import ReadOnly
from gpumorph.backend.shared.margins import Margins, ranks
from gpumorph.planning.watershed.in_order import InOrder

_AT_ONCE = 2**24  # cells times neighbours, so that Ctrl-C is noticed
_HEAP_WORK = 16  # In that budget, a cell's moves in the heap count as so many neighbours.
_WALL = -1

_FLOOD = Kernel(
    "watershed.in_order.flood",
    "in",  # the levels
    np.int32,  # for each cell, the number of its marker
    ReadOnly(np.int64),  # the flat offsets of the neighbours, the nearest first
    ReadOnly(np.int64),  # the cells of the markers
    np.int64,  # room for the heap
    np.int32,  # room for the queue
    np.int64,  # the state between calls
    int,  # about how many cells this call may serve
)


def run(step: InOrder, operands: list[np.ndarray], out: np.ndarray | None) -> np.ndarray:
    image, markers, *masks = operands
    margins = Margins(image.shape, step.window)
    offsets = margins.offsets[step.nearest_first(image.shape)]
    keys = ranks(image)
    levels = margins.table(keys, 0, keys.dtype)

    # A cell's owner is 0 while the cell is free, and then the number of its marker.
    is_marked = markers != 0
    if masks:
        mask = masks[0] != 0
        is_marked &= mask
        owners = margins.table(mask.astype(np.int8) + _WALL, _WALL, np.int32)  # 0 within the mask
        size = int(np.count_nonzero(mask))
    else:
        owners = margins.table(0, _WALL, np.int32)
        size = image.size
    seeds = np.flatnonzero(margins.table(is_marked, False, bool))
    owners[seeds] = np.arange(1, len(seeds) + 1)

    heap = np.empty(2 * (size + 2), np.int64)  # two words for each entry
    queue = np.empty(size + 1, np.int32)
    state = np.zeros(FLOOD_STATE, np.int64)
    flood = _FLOOD.compiled(levels.itemsize)
    most = _AT_ONCE // (len(offsets) + _HEAP_WORK)
    while not flood(levels, owners, offsets, seeds, heap, queue, state, most):
        threads.check_interrupt()

    # Free cells index the first zero, and walls the last.
    zero = np.zeros(1, markers.dtype)
    labels_by_owner = np.concatenate([zero, markers[is_marked], zero])
    return labels_by_owner[margins.inner(owners)]
