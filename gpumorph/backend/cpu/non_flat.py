"""Windows with heights: the `direct` method, tile by tile."""

import functools

import numpy as np

from gpumorph.backend import keys
from gpumorph.backend.cpu import jit, threads
from gpumorph.backend.cpu.arithmetic import decode, encode, higher, lower, moved, subtract_floats
from gpumorph.backend.cpu.lanes import (
    BYTES,
    claim,
    first_aligned,
    lanes,
    load,
    lowest_key,
    splat,
    store_first,
)
from gpumorph.backend.cpu.tiling import AXIS, Tiling, locate_plane, read_tile, tile_span, tiling
from gpumorph.planning.plan import Filter

_JOB = jit.record(*keys.FIELDS, "channels", "table", "floats", "guarded")


def apply(step: Filter, image: np.ndarray, out: np.ndarray) -> None:
    """Filter by a non-flat window."""
    work = 3 * image.nbytes * step.window.area
    tiles, arguments = _lowered(step, threads.count(work))
    target = jit.keys_of(out)
    threads.run(
        _filter.compiled(image.itemsize),
        (jit.keys_of(image), target, *arguments),
        items=tiles.tiles,
        work=work,
        scratch=(BYTES + 2 * tiles.table, target.dtype),
    )


@functools.lru_cache(maxsize=64)
def _lowered(step: Filter, team: int) -> tuple[Tiling, tuple[np.ndarray, ...]]:
    tiles, fields = tiling(step, team), keys.fields(step) | keys.height_flags(step)
    job = jit.pack(_JOB, **fields, channels=tiles.channels, table=tiles.table)
    taps = step.chain[0].taps @ tiles.strides
    return tiles, (job, tiles.axes, taps, keys.drops(step).reshape(-1))


@jit.kernel("in", "out", _JOB, AXIS, np.int64, "in", "out", np.int64, int, int)
def _filter(
    source: np.ndarray,
    target: np.ndarray,
    jobs: np.ndarray,
    axes: np.ndarray,
    taps: np.ndarray,
    drops: np.ndarray,
    scratch: np.ndarray,
    counter: np.ndarray,
    items: int,
    most: int,
) -> None:
    jit.compact()
    job, n, rank = jobs[0], lanes(scratch), len(axes)
    codec = (job.magnitude, job.flip, job.rotate)
    reading = (0, 0, 0) if job.floats else codec
    border = (job.mode, job.outside)
    line, pitch = axes[rank - 2].stride, axes[rank - 2].table_stride
    top = ~lowest_key(scratch)
    table, guard = first_aligned(scratch), job.table
    for _ in range(most):
        item = claim(counter)
        if item >= items:
            return
        y0, height = tile_span(axes, rank - 2, item)
        x0, size = tile_span(axes, rank - 1, item)
        corner, size = y0 * line + x0 * job.channels, size * job.channels
        valid = read_tile(source, axes, item, border, reading, scratch, table)
        if job.guarded:
            # Make a second table that is the top key outside the image and the bottom inside:
            # reading it with all bits flipped changes every key but those beyond the border.
            read_tile(source, axes, item, border, (codec[0], ~codec[1], 0), scratch, table + guard)
            for x in range(np.uint64(table), np.uint64(table + valid)):
                other = x + np.uint64(guard)
                scratch[other] = top if scratch[other] == scratch[x] else ~top

        plane = 0
        while True:
            to, at = locate_plane(axes, item, plane, 0, job.mode)
            if at < 0:
                break
            to, at, plane = to + corner, at + table, plane + 1
            for _ in range(height):
                for x in range(0, size, n):
                    lowest = splat(scratch, top)
                    for tap in range(len(taps)):
                        place = at + x + taps[tap]
                        seen, down = load(scratch, place), splat(scratch, drops[2 * tap])
                        if job.floats:
                            seen = encode(subtract_floats(seen, down), codec)
                        else:
                            seen = moved(seen, down, splat(scratch, drops[2 * tap + 1]))
                            if job.guarded:
                                seen = higher(seen, load(scratch, place + guard))
                        lowest = lower(lowest, seen)
                    store_first(target, to + x, decode(lowest, codec), min(n, size - x))
                to, at = to + line, at + pitch
