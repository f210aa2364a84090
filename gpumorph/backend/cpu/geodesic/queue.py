"""Reconstruction by a queue that serves the lowest key first, so each cell falls only once.

The queue is a radix heap: an entry's bucket is its highest digit that differs from the key last
served. That is near linear for keys of any width, with no sort and no comparison of entries.
Buckets are lists of chunks in one pool, which holds all the state, so that the kernel can return
for a larger pool or for Ctrl-C and then go on.
"""

from collections.abc import Callable

import numpy as np

from gpumorph.backend.cpu import threads
from gpumorph.backend.cpu.geodesic.bands import Band, across_edges, in_bands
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
_SWEEP_IN_ENTRIES = 64  # bytes that are swept in the time of one entry

_SEED = Kernel("geodesic.queue.seed", "out", "in", np.int64, np.int64, int, int, int)
_SERVE = Kernel("geodesic.queue.serve", "out", "in", np.int64, np.int64, int, int, int, int)


def run(
    step: Reconstruct,
    operands: list[np.ndarray],
    out: np.ndarray | None,
    sweep: Callable[[Field, Band], None] | None = None,
) -> np.ndarray:
    """Each band is swept first, and again if the queue finds much to do across an edge."""
    field, bands = in_bands(step, *operands)

    def finish(band: Band) -> None:
        if sweep:
            sweep(field, band)
        settle(field, band, [band])

    def mend(band: Band, edges: list[Band]) -> bool:
        patience = (band[1] - band[0]) * field.keys.itemsize // _SWEEP_IN_ENTRIES if sweep else None
        outcome = settle(field, band, edges, patience)
        if outcome is None:
            finish(band)
        return outcome is not False

    threads.each(finish, bands)
    across_edges(bands, field.begin, mend)
    return field.result(step.shape, step.dtype, out)


def settle(
    field: Field, band: Band, unsettled: list[Band], patience: int | None = None
) -> bool | None:
    """Make a band stable, given the ranges in which a cell can still be lowered by a neighbour.

    Tell whether any cell fell, or return None after serving as many as `patience` allows.
    """
    width = field.keys.itemsize
    offsets = field.offsets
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

    tables = (field.keys, field.floors, offsets)
    most = _WORK_PER_CALL // (len(offsets) + 1) + 1
    for begin, end in unsettled:
        while begin < end:
            full = room()
            begin = _SEED.compiled(width)(*tables, pool, full, begin, min(end, begin + most))
    most = min(most, (patience or most) + 1)
    changed = bool(pool[USED] > CHUNKS)
    while changed:
        full = room()
        if _SERVE.compiled(width)(*tables, pool, full, *band, most):
            break
        if patience is not None and (patience := patience - most) < 0:
            return None
    return changed
