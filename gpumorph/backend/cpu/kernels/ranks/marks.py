"""Finding the cells of a tile that are NaN, or lie beyond an ignored border."""

from typing import Any

import numpy as np

from gpumorph.backend.cpu.kernels import jit
from gpumorph.backend.cpu.kernels.arithmetic import choose, codec_of, higher, lower
from gpumorph.backend.cpu.kernels.bits import unequal
from gpumorph.backend.cpu.kernels.filters.rows import Border
from gpumorph.backend.cpu.kernels.filters.tiling import read_tile, tile_span
from gpumorph.backend.cpu.kernels.lanes import lanes, load, lowest_key, splat, store


@jit.helper
def read_marked(
    source: np.ndarray, axes: np.ndarray, item: int, job: Any, scratch: np.ndarray, table: int
) -> tuple[int, bool]:
    """Fill the table; return its extent, and whether a second behind it marks some cells by -1."""
    jit.compact()
    codec = codec_of(job, 0)
    n = lanes(scratch)
    is_cut = False
    valid = read_tile(source, axes, item, Border(job.mode, job.outside), codec, scratch, table)
    for a in range(len(axes) * job.ignores):
        start, size = tile_span(axes, a, item)
        is_cut |= not 0 <= start + axes[a].low <= axes[a].length - size - axes[a].halo
    low, high = splat(scratch, job.low), splat(scratch, job.high)
    if is_cut:  # Only the cells beyond the border differ from those of the first reading.
        other = Border(job.mode, ~job.outside)
        read_tile(source, axes, item, other, codec, scratch, table + job.table)
    else:
        least = low
        most = high
        has_nans = job.low != lowest_key(scratch) or job.high != ~lowest_key(scratch)
        for x in range(table, table + valid * has_nans, n):
            least = lower(least, load(scratch, x))
            most = higher(most, load(scratch, x))
        if not unequal(least, low) | unequal(most, high):
            return valid, False
    clear = splat(scratch, 0)
    marked = splat(scratch, -1)
    for x in range(table, table + valid, n):
        keys = load(scratch, x)
        marks = choose(keys, load(scratch, x + job.table * is_cut), clear, marked)
        store(scratch, x + job.table, choose(keys, higher(lower(keys, high), low), marks, marked))
    return valid, True
