"""A tap for each cell, tile by tile. This is for heights: a flat window is a chain for `chords`.

Subtracting a height keeps the order of the pixels, so all cells of one height (a level) share a
subtraction. In a ball, a level has four to eight cells.
"""

import numpy as np

from gpumorph import caches
from gpumorph.backend import keys
from gpumorph.backend.cpu import threads
from gpumorph.backend.cpu.filters import bounded, chords
from gpumorph.backend.cpu.filters.tiling import AXIS, Launch, tiling
from gpumorph.backend.cpu.kernel import Kernel, pack, record
from gpumorph.backend.cpu.kernels.constants import BYTES
from gpumorph.backend.shared import filters
from gpumorph.planning.filters.step import Filter

_JOB = record(
    *keys.FIELDS,
    "channels",
    "table",  # elements in a table
    "floats",  # whether the pixels are floats
    "raw",  # whether the table holds the floats themselves, and not their keys
    "guarded",  # whether heights must be kept from moving what lies beyond the border
)
_FILTER = Kernel(
    "filters.direct.apply",
    "in",  # source: the image
    "out",  # target: the result
    _JOB,  # jobs
    AXIS,  # axes: the tiling
    np.int64,  # taps: the cells' offsets in the table, level by level
    np.int64,  # ends: where each level ends among the taps
    "in",  # drops: two numbers for each level, from `filters.drops`
    "out",  # scratch: the table, and the marks of what lies beyond the border
    np.int64,  # counter: the next item
    int,  # items: the number of tiles
    int,  # most: the items that one call may claim
)


def apply(step: Filter, image: np.ndarray, out: np.ndarray) -> None:
    """Filter `image` into `out`, by the kernel that suits the window."""
    if step.window.heights is None:
        chords.apply(step, image, out)
    elif bounded.applies(step, image):
        bounded.apply(step, image, out)
    else:
        work = passes(step) * image.nbytes
        lowered(step, threads.count(work)).run(image, out, work)


def passes(step: Filter) -> int:
    """Return about how often each byte of the image passes through a vector."""
    return 3 * step.window.area


@caches.bounded(maxsize=64)
def lowered(step: Filter, team: int) -> Launch:
    """Prepare the kernel's arguments for a window with heights, and a team of so many threads."""
    tiles = tiling(step, team)
    drops = filters.drops(step)
    taps = step.chain[0].taps @ tiles.strides
    distinct, levels, counts = np.unique(drops, axis=0, return_inverse=True, return_counts=True)

    # Floats are compared as keys, but subtracted as floats. Converting them back pays only if a
    # level has two cells on average. Otherwise the table stays raw, and each cell is a level.
    raw = step.dtype.kind == "f" and 2 * len(distinct) > len(drops)
    if raw:
        ends = np.arange(1, len(drops) + 1)
    else:
        taps = taps[np.argsort(levels.reshape(-1))]
        ends = counts.cumsum()
        drops = distinct

    fields = filters.fields(step, raw) | filters.height_flags(step)
    job = pack(_JOB, **fields, raw=raw, channels=tiles.channels, table=tiles.table)
    tables = taps, ends.astype(np.int64), drops
    scratch = BYTES + 2 * tiles.table, step.dtype
    return Launch(_FILTER.compiled(step.dtype.itemsize), tiles, job, tables, scratch)
