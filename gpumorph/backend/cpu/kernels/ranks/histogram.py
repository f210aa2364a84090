"""The kernel of `gpumorph.backend.cpu.ranks.histogram`, which explains it."""

import numpy as np

from gpumorph.backend.cpu.kernels import jit
from gpumorph.backend.cpu.kernels.aliases import Record
from gpumorph.backend.cpu.kernels.arithmetic import add, codec_of, decode, subtract
from gpumorph.backend.cpu.kernels.bits import above, bits_set
from gpumorph.backend.cpu.kernels.filters.rows import Border
from gpumorph.backend.cpu.kernels.filters.tiling import (
    WITHOUT_HALO,
    locate_plane,
    read_tile,
    tile_span,
)
from gpumorph.backend.cpu.kernels.lanes import (
    claim,
    first_aligned,
    lanes,
    load,
    lowest_key,
    splat,
    store,
)
from gpumorph.backend.cpu.kernels.ranks.constants import BINS

_U = np.uint64  # An unsigned index spares Numba's test for a negative one.


@jit.helper
def _cells_within(axis: Record, position: int) -> int:
    """Count a window's cells along one axis that lie within the image."""
    jit.inline()
    first = position + axis.low
    return max(min(first + axis.halo + 1, axis.length) - max(first, 0), 0)


@jit.helper
def _set_limits(limits: np.ndarray, axes: np.ndarray, top: int, left: int, job: Record) -> None:
    """Give each window of a row the count that its result's bin is the first to reach."""
    q = np.int64(job.q).view(np.float64)
    rows = _cells_within(axes[len(axes) - 2], top)
    for x in range(len(limits)):
        present = rows * _cells_within(axes[len(axes) - 1], left + x) if job.ignores else job.cells
        index = max(min(int(q * present), present - 1), 0)
        limits[x] = lowest_key(limits) + index + 1


@jit.helper
def _count_bins_below(
    columns: np.ndarray, halo: int, limits: np.ndarray, results: np.ndarray
) -> None:
    """Slide a window along the columns, and add to each result the bins that are below it."""
    jit.inline()
    n = lanes(columns)
    # The counts start from the lowest number, since vectors are compared as signed.
    window = splat(columns, lowest_key(columns))
    for x in range(halo):
        window = add(window, load(columns, x * n))
    for x in range(len(limits)):
        window = add(window, load(columns, (x + halo) * n))
        results[_U(x)] += bits_set(above(splat(columns, limits[_U(x)]), window))
        window = subtract(window, load(columns, x * n))


def apply(
    source: np.ndarray,
    target: np.ndarray,
    jobs: np.ndarray,
    axes: np.ndarray,
    edge: np.ndarray,
    scratch: np.ndarray,
    counter: np.ndarray,
    items: int,
    most: int,
) -> None:
    """Filter `source` into `target`. An item is a tile.

    edge: `BINS` zeros, and then ones. Any stretch of it is the counts of a single key.
    scratch: a vector of counts for each column, a limit for each window of a row, the tile's
        table, and its results.
    """
    job = jobs[0]
    codec = codec_of(job, 0)
    down = axes[len(axes) - 2]
    along = axes[len(axes) - 1]
    pitch = down.table_stride
    n = lanes(scratch)
    columns = scratch[first_aligned(scratch) :]
    all_limits = columns[pitch * n :]
    table = all_limits[pitch:]
    results = table[job.table :]

    for _ in range(most):
        item = claim(counter)
        if item >= items:
            return
        top, height = tile_span(axes, len(axes) - 2, item)
        left, width = tile_span(axes, len(axes) - 1, item)
        extent = width + along.halo
        limits = all_limits[:width]
        read_tile(source, axes, item, Border(job.mode, job.outside), codec, table, 0)

        least = table[0]
        greatest = table[0]
        for y in range(height + down.halo):
            for x in range(extent):
                least = min(least, table[_U(y * pitch + x)])
                greatest = max(greatest, table[_U(y * pitch + x)])
        results[: height * width] = least

        # The bin of the greatest key is below no result.
        for first_bin in range(least, greatest, n):
            origin = BINS + first_bin  # A key's counts start so far into `edge`, less the key.
            columns[: extent * n] = 0
            for y in range(-down.halo, height):
                entering = table[(y + down.halo) * pitch :]
                leaving = table[max(y - 1, 0) * pitch :]
                for x in range(extent):
                    counts = add(load(columns, x * n), load(edge, origin - entering[_U(x)]))
                    if y > 0:
                        counts = subtract(counts, load(edge, origin - leaving[_U(x)]))
                    store(columns, x * n, counts)
                if y < 0:
                    continue

                row = top + y
                if y == 0 or (
                    job.ignores and _cells_within(down, row) != _cells_within(down, row - 1)
                ):
                    _set_limits(limits, axes, row, left, job)
                _count_bins_below(columns, along.halo, limits, results[y * width :])

        plane, _at = locate_plane(axes, item, 0, WITHOUT_HALO, job.mode)
        for y in range(height):
            to = plane + (top + y) * down.stride + left
            for x in range(width):
                target[_U(to + x)] = decode(results[_U(y * width + x)], codec)
