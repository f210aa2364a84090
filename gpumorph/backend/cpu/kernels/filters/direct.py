"""The kernels of `gpumorph.backend.cpu.filters.direct`, which explains them."""

from typing import Any

import numpy as np

from gpumorph.backend.cpu.kernels import jit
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
from gpumorph.backend.cpu.kernels.filters.tiling import locate_plane, read_tile, tile_span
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
def _lowest(table: np.ndarray, at: int, taps: np.ndarray, first: int, end: int) -> Any:
    jit.inline()
    seen = load(table, at + taps[np.uint64(first)])
    while first + 1 < end:
        first += 1
        seen = lower(seen, load(table, at + taps[np.uint64(first)]))
    return seen


@jit.helper
def _mark_outside(
    source: np.ndarray, axes: np.ndarray, item: int, job: Any, scratch: np.ndarray, valid: int
) -> None:
    """Make a second table that is the top key outside the image and the bottom inside.

    Reading the tile with all bits flipped changes every key but those beyond the border.
    """
    jit.compact()
    table = first_aligned(scratch)
    guard = job.table
    flipping = Codec(job.magnitude, ~job.flip, 0)
    read_tile(source, axes, item, Border(job.mode, job.outside), flipping, scratch, table + guard)
    top = neutral(scratch)
    bottom = splat(scratch, lowest_key(scratch))
    for x in range(table, table + valid, lanes(scratch)):
        store(scratch, x + guard, choose(load(scratch, x), load(scratch, x + guard), top, bottom))


@jit.helper
def _lowest_level(
    table: np.ndarray, at: int, job: Any, taps: np.ndarray, ends: np.ndarray, drops: np.ndarray
) -> Any:
    """Return a vector of results: for each height, the lowest of its cells moved by it."""
    jit.inline()
    codec = codec_of(job, 0)
    top = neutral(table)
    floats = job.floats
    raw = job.raw
    guarded = job.guarded
    lowest = top
    first = 0
    for level in range(len(ends)):
        end = ends[level]
        down = splat(table, drops[2 * level])
        seen = _lowest(table, at, taps, first, end)
        if floats:
            seen = encode(subtract_floats(seen if raw else decode(seen, codec), down), codec)
        else:
            # Only the top key may have come from beyond the border.
            doubtful = guarded and bits_set(above(top, seen)) < lanes(table)
            seen = moved(seen, down, splat(table, drops[2 * level + 1]))
            if doubtful:
                seen = higher(seen, _lowest(table, at + job.table, taps, first, end))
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
    jit.compact()
    job = jobs[0]
    n = lanes(scratch)
    rank = len(axes)
    codec = codec_of(job, 0)
    border = Border(job.mode, job.outside)
    line = axes[rank - 2].stride
    pitch = axes[rank - 2].table_stride
    table = first_aligned(scratch)
    raw = job.raw
    guarded = job.guarded
    for _ in range(most):
        item = claim(counter)
        if item >= items:
            return
        y0, height = tile_span(axes, rank - 2, item)
        x0, size = tile_span(axes, rank - 1, item)
        corner = y0 * line + x0 * job.channels
        size = size * job.channels
        valid = read_tile(
            source, axes, item, border, Codec(0, 0, 0) if raw else codec, scratch, table
        )
        if guarded:
            _mark_outside(source, axes, item, job, scratch, valid)

        plane = 0
        while True:
            to, at = locate_plane(axes, item, plane, 0, job.mode)
            if at < 0:
                break
            to = to + corner
            at = at + table
            plane = plane + 1
            for _ in range(height):
                for x in range(0, size, n):
                    lowest = _lowest_level(scratch, at + x, job, taps, ends, drops)
                    if x + n <= size:
                        store(target, to + x, decode(lowest, codec))
                    else:
                        store_first(target, to + x, decode(lowest, codec), size - x)
                to = to + line
                at = at + pitch
