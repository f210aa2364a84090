"""Reconstruction by a queue that serves the lowest key first, so each cell falls only once.

The queue is a radix heap: an entry's bucket is its highest digit that differs from the key last
served. That is near linear for keys of any width, with no sort and no comparison of entries.
Buckets are lists of chunks in one pool, which holds all the state, so that the kernel can return
for a larger pool or for Ctrl-C and then go on.
"""

from collections.abc import Callable

import numpy as np

from gpumorph.backend.cpu import threads
from gpumorph.backend.cpu.geodesic.bands import Band, in_bands
from gpumorph.backend.cpu.kernel import Kernel
from gpumorph.backend.cpu.kernels.constants import (
    CHUNK,
    CHUNKS,
    DIGITS,
    LEVELS,
    USED,
)
from gpumorph.backend.cpu.padded import Field
from gpumorph.planning.geodesic.steps import Reconstruct

_WORK_PER_CALL = 2**25

_SEED = Kernel("geodesic.queue.seed", "out", "in", np.int64, np.int64, int, int, int)
_SERVE = Kernel("geodesic.queue.serve", "out", "in", np.int64, np.int64, int, int, int, int)


def run(
    step: Reconstruct,
    operands: list[np.ndarray],
    out: np.ndarray | None,
    before: Callable[[Field, Band], None] = lambda *_: None,
) -> np.ndarray:
    """Settle each band. What has to cross an edge is left to a last queue over the whole table."""
    field, bands = in_bands(step, *operands)

    def finish(band: Band) -> None:
        before(field, band)
        settle(field, band, [band])

    threads.each(finish, bands)
    if edges := [(cut - field.begin, cut + field.begin) for cut, _ in bands[1:]]:
        settle(field, (field.begin, field.end), edges)
    return field.result(step.shape, step.dtype, out)


def settle(field: Field, band: Band, unsettled: list[Band]) -> None:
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
