"""Erosion by a window with heights, tile by tile.

A pixel costs one read for each cell, and one subtraction for each level. A level is a group of
cells of the same height. `gpumorph.backend.cpu.filters.direct` prepares the arguments.
"""

import numpy as np

from gpumorph.backend.cpu.kernels import jit
from gpumorph.backend.cpu.kernels.aliases import Record, Vec
from gpumorph.backend.cpu.kernels.arithmetic import (
    Codec,
    choose,
    codec_of,
    decode,
    encode,
    higher,
    lower,
    moved,
    subtract_floats,
)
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
    neutral,
    splat,
    store,
    store_first,
)


@jit.helper
def _lowest_tap(table: np.ndarray, at: int, taps: np.ndarray, first: int, end: int) -> Vec:
    """Return the minimum over the taps from `first` to `end`, of which there is at least one."""
    jit.inline()
    seen = load(table, at + taps[np.uint64(first)])
    while first + 1 < end:
        first += 1
        seen = lower(seen, load(table, at + taps[np.uint64(first)]))
    return seen


@jit.helper
def _mark_outside(
    source: np.ndarray, axes: np.ndarray, item: int, job: Record, scratch: np.ndarray, valid: int
) -> None:
    """Make a second table that has the highest key outside the image, and the lowest inside.

    The tile is read again with all bits flipped. That changes every key but those beyond the
    border, so the two readings are equal exactly there.
    """
    jit.compact()
    table = first_aligned(scratch)
    to_marks = job.table
    flipping = Codec(job.magnitude, ~job.flip, 0)
    border = Border(job.mode, job.outside)
    read_tile(source, axes, item, border, flipping, scratch, table + to_marks)

    highest = neutral(scratch)
    lowest = splat(scratch, lowest_key(scratch))
    for x in range(table, table + valid, lanes(scratch)):
        marks = choose(load(scratch, x), load(scratch, x + to_marks), highest, lowest)
        store(scratch, x + to_marks, marks)


@jit.helper
def _eroded_vector(
    table: np.ndarray, at: int, job: Record, taps: np.ndarray, ends: np.ndarray, drops: np.ndarray
) -> Vec:
    """Return a vector of results: the minimum over the levels of lowest key less height."""
    jit.inline()
    codec = codec_of(job, 0)
    highest = neutral(table)
    floats = job.floats
    raw = job.raw
    guarded = job.guarded
    lowest = highest
    first = 0

    for level in range(len(ends)):
        end = ends[level]
        down = splat(table, drops[2 * level])
        seen = _lowest_tap(table, at, taps, first, end)
        if floats:
            pixels = seen if raw else decode(seen, codec)
            seen = encode(subtract_floats(pixels, down), codec)
        else:
            # A height must not move what lies beyond the border, and only the highest key can
            # have come from there. The marks restore that key where all the cells lie outside.
            may_be_outside = guarded and bits_set(above(highest, seen)) < lanes(table)
            seen = moved(seen, down, splat(table, drops[2 * level + 1]))
            if may_be_outside:
                seen = higher(seen, _lowest_tap(table, at + job.table, taps, first, end))
        lowest = lower(lowest, seen)
        first = end
    return lowest


def apply(
    source: np.ndarray,
    target: np.ndarray,
    jobs: np.ndarray,
    axes: np.ndarray,
    taps: np.ndarray,
    ends: np.ndarray,
    drops: np.ndarray,
    scratch: np.ndarray,
    counter: np.ndarray,
    items: int,
    most: int,
) -> None:
    """Filter the tiles that this thread claims.

    `taps` has the cells' offsets in the table, level by level, and `ends` says where each level
    ends. `drops` has two numbers for each level: how far a key goes down, and how far up. `scratch`
    holds the tile's table, and then the marks of `_mark_outside`.
    """
    jit.compact()
    job = jobs[0]
    n_lanes = lanes(scratch)
    rank = len(axes)
    codec = codec_of(job, 0)
    border = Border(job.mode, job.outside)
    image_pitch = axes[rank - 2].stride
    table_pitch = axes[rank - 2].table_stride
    table = first_aligned(scratch)
    raw = job.raw
    guarded = job.guarded

    for _ in range(most):
        item = claim(counter)
        if item >= items:
            return
        y0, height = tile_span(axes, rank - 2, item)
        x0, size = tile_span(axes, rank - 1, item)
        corner = y0 * image_pitch + x0 * job.channels
        size = size * job.channels
        reading = Codec(0, 0, 0) if raw else codec  # A codec of zeros leaves the bits alone.
        valid = read_tile(source, axes, item, border, reading, scratch, table)
        if guarded:
            _mark_outside(source, axes, item, job, scratch, valid)

        plane = 0
        while True:
            to, at = locate_plane(axes, item, plane, WITHOUT_HALO, job.mode)
            if at < 0:
                break
            to = to + corner
            at = at + table
            plane = plane + 1
            for _ in range(height):
                for x in range(0, size, n_lanes):
                    lowest = _eroded_vector(scratch, at + x, job, taps, ends, drops)
                    if x + n_lanes <= size:
                        store(target, to + x, decode(lowest, codec))
                    else:
                        store_first(target, to + x, decode(lowest, codec), size - x)
                to = to + image_pitch
                at = at + table_pitch
