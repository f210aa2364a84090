"""A watershed whose ties go as in scikit-image.

Markers all have one age, so only the moves of a plain binary heap decide between equal ones.
Once they have all been served, the pixels of the current level can skip the heap.
"""

import numpy as np

from gpumorph.backend.cpu import threads
from gpumorph.backend.cpu.kernel import Kernel
from gpumorph.backend.cpu.native.declaration import ReadOnly
from gpumorph.backend.shared.margins import Margins, ranks
from gpumorph.planning.watershed.in_order import InOrder

_AT_ONCE = 2**24  # cells times neighbours, so that Ctrl-C is noticed

_LONGS = ReadOnly(np.int64)
_FLOOD = Kernel(
    "watershed.in_order.flood", "in", np.int32, _LONGS, _LONGS, np.int64, np.int32, np.int64, int
)


def run(step: InOrder, operands: list[np.ndarray], out: np.ndarray | None) -> np.ndarray:
    image, markers, *masks = operands
    mask = masks[0] != 0 if masks else None
    margins = Margins(image.shape, step.window)
    offsets = margins.offsets[step.nearest_first(image.shape)]
    keys = ranks(image)
    levels = margins.table(keys, 0, keys.dtype)
    # A cell is 0 while it is free, and then has the number of its marker. A wall is -1.
    owners = margins.table(0 if mask is None else mask.astype(np.int8) - 1, -1, np.int32)
    is_marked = markers != 0 if mask is None else (markers != 0) & mask
    seeds = np.flatnonzero(margins.table(is_marked, False, bool))
    owners[seeds] = np.arange(1, len(seeds) + 1)

    size = image.size if mask is None else np.count_nonzero(mask)
    heap = np.empty(2 * size + 4, np.int64)
    queue = np.empty(size + 1, np.int32)
    tables = levels, owners, offsets, seeds, heap, queue
    state = np.zeros(6, np.int64)
    while not _FLOOD.compiled(levels.itemsize)(*tables, state, _AT_ONCE // (len(offsets) + 16)):
        threads.check_interrupt()
    zero = np.zeros(1, markers.dtype)
    return np.concatenate([zero, markers[is_marked], zero])[margins.inner(owners)]
