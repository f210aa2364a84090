"""Finding the cells of a tile that are NaN, or lie beyond an ignored border."""

import numpy as np

from gpumorph.backend.cpu.kernels import jit
from gpumorph.backend.cpu.kernels.arithmetic import choose, codec_of, higher, lower
from gpumorph.backend.cpu.kernels.bits import unequal
from gpumorph.backend.cpu.kernels.filters.rows import Border
from gpumorph.backend.cpu.kernels.filters.tiling import read_tile, tile_span
from gpumorph.backend.cpu.kernels.lanes import lanes, load, lowest_key, splat, store


@jit.helper
def read_marked(
    source: np.ndarray, axes: np.ndarray, item: int, job: np.record, scratch: np.ndarray, table: int
) -> tuple[int, bool]:
    """Read tile number `item` into the table that starts at `scratch[table]`.

    Return how many elements the tile spans, and whether it has marks. If so, a second table follows
    the first, with -1 for each cell that is NaN or ignored, and 0 for the others.
    """
    jit.compact()
    codec = codec_of(job, 0)
    n = lanes(scratch)
    extent = read_tile(source, axes, item, Border(job.mode, job.outside), codec, scratch, table)

    crosses_border = False  # Only an ignored border matters.
    ignored_axes = len(axes) * job.ignores
    for a in range(ignored_axes):
        start, size = tile_span(axes, a, item)
        crosses_border |= not 0 <= start + axes[a].low <= axes[a].length - size - axes[a].halo

    low = splat(scratch, job.low)  # The keys of numbers lie from `low` to `high`.
    high = splat(scratch, job.high)
    if crosses_border:
        # Read the tile again with another outside value. Only the cells beyond the border change.
        other = Border(job.mode, ~job.outside)
        read_tile(source, axes, item, other, codec, scratch, table + job.table)
    else:
        least = low
        greatest = high
        can_have_nans = job.low != lowest_key(scratch) or job.high != ~lowest_key(scratch)
        searched = extent if can_have_nans else 0
        for x in range(table, table + searched, n):
            least = lower(least, load(scratch, x))
            greatest = higher(greatest, load(scratch, x))
        if not (unequal(least, low) | unequal(greatest, high)):
            return extent, False

    clear = splat(scratch, 0)
    marked = splat(scratch, -1)
    # Without a second reading, each key is compared with itself.
    to_second_reading = job.table if crosses_border else 0
    for x in range(table, table + extent, n):
        keys = load(scratch, x)
        border_marks = choose(keys, load(scratch, x + to_second_reading), clear, marked)
        clamped = higher(lower(keys, high), low)  # differs from the key of a NaN
        store(scratch, x + job.table, choose(keys, clamped, border_marks, marked))
    return extent, True
