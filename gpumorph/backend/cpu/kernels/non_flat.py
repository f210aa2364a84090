"""The kernels of `gpumorph.backend.cpu.non_flat`, which explains them."""

from typing import Any

import numpy as np

from gpumorph.backend.cpu.kernels import jit
from gpumorph.backend.cpu.kernels.arithmetic import (
    choose,
    decode,
    encode,
    higher,
    lower,
    moved,
    subtract_floats,
)
from gpumorph.backend.cpu.kernels.bits import above, bits_set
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
from gpumorph.backend.cpu.kernels.tiling import locate_plane, read_tile, tile_span


@jit.helper
def _lowest(table: np.ndarray, at: int, taps: np.ndarray, first: int, end: int) -> Any:
    jit.inline()
    seen = load(table, at + taps[np.uint64(first)])
    while first + 1 < end:
        first += 1
        seen = lower(seen, load(table, at + taps[np.uint64(first)]))
    return seen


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
    job, n, rank = jobs[0], lanes(scratch), len(axes)
    codec = (job.magnitude, job.flip, job.rotate)
    border = (job.mode, job.outside)
    line, pitch = axes[rank - 2].stride, axes[rank - 2].table_stride
    top, floats, raw, guarded = neutral(scratch), job.floats, job.raw, job.guarded
    bottom = splat(scratch, lowest_key(scratch))
    table, guard = first_aligned(scratch), job.table
    for _ in range(most):
        item = claim(counter)
        if item >= items:
            return
        y0, height = tile_span(axes, rank - 2, item)
        x0, size = tile_span(axes, rank - 1, item)
        corner, size = y0 * line + x0 * job.channels, size * job.channels
        valid = read_tile(source, axes, item, border, (0, 0, 0) if raw else codec, scratch, table)
        if guarded:
            # Make a second table that is the top key outside the image and the bottom inside:
            # reading it with all bits flipped changes every key but those beyond the border.
            read_tile(source, axes, item, border, (codec[0], ~codec[1], 0), scratch, table + guard)
            for x in range(table, table + valid, n):
                key, flipped = load(scratch, x), load(scratch, x + guard)
                store(scratch, x + guard, choose(key, flipped, top, bottom))

        plane = 0
        while True:
            to, at = locate_plane(axes, item, plane, 0, job.mode)
            if at < 0:
                break
            to, at, plane = to + corner, at + table, plane + 1
            for _ in range(height):
                for x in range(0, size, n):
                    lowest, first = top, 0
                    for level in range(len(ends)):
                        end, down = ends[level], splat(scratch, drops[2 * level])
                        seen = _lowest(scratch, at + x, taps, first, end)
                        if floats:
                            if not raw:
                                seen = decode(seen, codec)
                            seen = encode(subtract_floats(seen, down), codec)
                        else:
                            # Only the top key may have come from beyond the border.
                            doubtful = guarded and bits_set(above(top, seen)) < n
                            seen = moved(seen, down, splat(scratch, drops[2 * level + 1]))
                            if doubtful:
                                seen = higher(
                                    seen, _lowest(scratch, at + x + guard, taps, first, end)
                                )
                        lowest, first = lower(lowest, seen), end
                    if x + n <= size:
                        store(target, to + x, decode(lowest, codec))
                    else:
                        store_first(target, to + x, decode(lowest, codec), size - x)
                to, at = to + line, at + pitch
