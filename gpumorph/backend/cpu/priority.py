"""Settling a field with a queue that serves the lowest key first, so each cell falls only once.

The queue is a radix heap: an entry's bucket is its highest digit that differs from the key last
served. That is near linear for keys of any width, with no sort and no comparison of entries.
Buckets are lists of chunks in one pool, which holds all the state, so that the kernel can return
for a larger pool or for Ctrl-C and then go on.
"""

import numpy as np

from gpumorph.backend.cpu import threads
from gpumorph.backend.cpu.field import Field
from gpumorph.backend.cpu.kernel import Kernel
from gpumorph.backend.cpu.kernels.constants import (
    CHUNK,
    CHUNKS,
    DIGITS,
    LEVELS,
    USED,
)

_WORK_PER_CALL = 2**25

_SEED = Kernel("priority.seed", "out", "in", np.int64, np.int64, int, int, int)
_SERVE = Kernel("priority.serve", "out", "in", np.int64, np.int64, int, int, int, int)


def settle(field: Field, band: tuple[int, int], unsettled: list[tuple[int, int]]) -> None:
    """Make a band stable, given the ranges in which a cell can still be lowered by a neighbour."""
    width, offsets = field.keys.itemsize, field.offsets
    # Enough for one chunk's or one vector's entries to start a new chunk each.
    reserve = CHUNK * (min(LEVELS * DIGITS, CHUNK * max(len(offsets), 1)) + len(offsets) + 4)
    pool = np.empty(CHUNKS + 2 * reserve, np.int64)
    pool[:CHUNKS] = 0
    pool[USED] = CHUNKS

    def room() -> int:
        nonlocal pool
        threads.check_interrupt()
        if pool[USED] >= len(pool) - reserve:
            larger = np.empty(2 * len(pool), np.int64)
            larger[: len(pool)] = pool
            pool = larger
        return len(pool) - reserve

    tables, most = (field.keys, field.floors, offsets), _WORK_PER_CALL // (len(offsets) + 1) + 1
    for begin, end in unsettled:
        while begin < end:
            full = room()
            begin = _SEED.compiled(width)(*tables, pool, full, begin, min(end, begin + most))
    while True:
        full = room()
        if _SERVE.compiled(width)(*tables, pool, full, *band, most):
            return
