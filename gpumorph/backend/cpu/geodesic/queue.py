"""Reconstruction by a queue that serves the lowest key first, so each cell falls only once.

A cell "falls" when a neighbour lowers its key, and the cell then gets an entry in the queue.

The queue is a radix heap: an entry's bucket is its highest digit that differs from the key last
served. The time is near linear for keys of any width, with no sort and no comparison of entries.
Buckets are lists of chunks in one pool, which holds all the state, so that the kernel can return
for a larger pool or for Ctrl-C and then go on. `kernels/constants.py` has the pool's layout.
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

# A kernel returns after about this many cells times neighbours, so that Ctrl-C is noticed.
_WORK_PER_CALL = 2**25
_BYTES_SWEPT_PER_ENTRY = 64  # Sweeping so many bytes takes as long as serving one entry.
_SPARE_CHUNKS = 4  # These chunks hold the entries from one vector of cells, with room to spare.

_SEED = Kernel(
    "geodesic.queue.seed",
    "out",  # keys: the padded table of the marker, which is lowered in place
    "in",  # floors: the padded table of the mask
    np.int64,  # offsets: to the neighbours that a cell takes values from
    np.int64,  # pool: the radix heap
    int,  # full: the kernel returns once this much of the pool is used
    int,  # x: the first cell to look at
    int,  # end: the cell after the last
)
_SERVE = Kernel(
    "geodesic.queue.serve",
    "out",  # keys: the padded table of the marker, which is lowered in place
    "in",  # floors: the padded table of the mask
    np.int64,  # offsets: to the neighbours that a cell takes values from
    np.int64,  # pool: the radix heap
    int,  # full: the kernel returns once this much of the pool is used
    int,  # begin: the first cell that may change
    int,  # end: the cell after the last that may change
    int,  # most: about how many entries this call may serve
)


def run(
    step: Reconstruct,
    operands: list[np.ndarray],
    out: np.ndarray | None,
    sweep: Callable[[Field, Band], None] | None = None,
) -> np.ndarray:
    """Settle a band on each thread, and then carry values across the edges between the bands.

    With a `sweep`, each band is swept before its queue starts. The band is swept again if the queue
    finds much to do across an edge.
    """
    field, bands = in_bands(step, *operands)

    def finish(band: Band) -> None:
        """Make a band stable, wherever it may be unsettled."""
        if sweep:
            sweep(field, band)
        settle(field, band, [band])

    def mend(band: Band, edges: list[Band]) -> bool:
        """Make a band stable that is unsettled only at some edges. Tell whether a cell fell."""
        patience = None
        if sweep:  # Give the queue as long as a sweep of the band would take.
            begin, end = band
            patience = (end - begin) * field.keys.itemsize // _BYTES_SWEPT_PER_ENTRY
        changed = settle(field, band, edges, patience)
        if changed is None:  # The queue has given up, so a sweep is the faster way.
            finish(band)
            return True
        return changed

    threads.each(finish, bands)
    reach = field.begin  # The margin before the first cell is as long as any offset.
    across_edges(bands, reach, mend)
    return field.result(step.shape, step.dtype, out)


def settle(
    field: Field, band: Band, unsettled: list[Band], patience: int | None = None
) -> bool | None:
    """Make a band stable, given the ranges in which a cell can still be lowered by a neighbour.

    Tell whether any cell fell. If about `patience` entries have been served and the band is still
    not stable, give up and return None.
    """
    width = field.keys.itemsize
    offsets = field.offsets

    # The kernels check for room only before each chunk of entries, or each vector of cells, so the
    # pool keeps a reserve for the entries that are pushed in between. Those entries can start a
    # chunk in each bucket that they reach, and can fill one more chunk for each offset.
    all_buckets = LEVELS * DIGITS
    most_pushed = CHUNK * max(len(offsets), 1)
    new_chunks = min(all_buckets, most_pushed) + len(offsets) + _SPARE_CHUNKS
    reserve = CHUNK * new_chunks

    header = CHUNKS  # The heap's state fills the pool up to the place of the first chunk.
    pool = np.empty(header + 2 * reserve, np.int64)
    pool[:header] = 0
    pool[USED] = header

    def make_room() -> int:
        """Double the pool if only its reserve is left, and return where the reserve begins."""
        nonlocal pool
        threads.check_interrupt()
        if pool[USED] >= len(pool) - reserve:
            larger = np.empty(2 * len(pool), np.int64)
            larger[: len(pool)] = pool
            pool = larger
        return len(pool) - reserve

    tables = (field.keys, field.floors, offsets)
    at_once = _WORK_PER_CALL // (len(offsets) + 1) + 1

    # Lower the unsettled cells by their neighbours, and queue the cells that fall.
    for begin, end in unsettled:
        while begin < end:
            full = make_room()
            stop = min(end, begin + at_once)
            begin = _SEED.compiled(width)(*tables, pool, full, begin, stop)
    if pool[USED] == header:  # Nothing was queued.
        return False

    # Serve the queue until it is empty, or until the patience is used up.
    if patience:
        at_once = min(at_once, patience + 1)
    while True:
        full = make_room()
        is_stable = _SERVE.compiled(width)(*tables, pool, full, *band, at_once)
        if is_stable:
            return True
        if patience is not None:
            patience -= at_once
            if patience < 0:
                return None
