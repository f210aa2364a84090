"""Any flat window, tile by tile, as a chain of running minima and taps (see `Stage`).

For `bitpacked`, each byte of the table holds one pixel of each of eight tiles. Packing across
tiles rather than along rows keeps every tap a plain load, with no shifting of bits, and lets
the same kernel serve.
"""

import functools

import numpy as np

from gpumorph.backend import keys
from gpumorph.backend.cpu import jit, threads
from gpumorph.backend.cpu.arithmetic import decode, lower, none_set
from gpumorph.backend.cpu.lanes import (
    BYTES,
    claim,
    first_aligned,
    lanes,
    layers,
    load,
    neutral,
    prefetch,
    store,
    store_first,
)
from gpumorph.backend.cpu.rows import grow
from gpumorph.backend.cpu.tiling import AXIS, Tiling, locate_plane, read_tile, tile_span, tiling
from gpumorph.planning.plan import Filter

_JOB = jit.record(*keys.FIELDS, "channels", "tiles", "table", "results", "is_mask")
_STAGE = jit.record("stride", "length", "first", "end")
_TAPS_BETWEEN_CHECKS = 16


def apply(step: Filter, image: np.ndarray, out: np.ndarray) -> None:
    """Filter by the step's chain."""
    packed = step.method == "bitpacked"
    depth = 8 if packed else 1
    work = image.nbytes * (4 + sum(3 + len(stage.taps) for stage in step.chain) // depth)
    tiles, arguments, scratch = _lowered(step, depth * threads.count(work))
    target = jit.keys_of(out)
    threads.run(
        (_PACKED if packed else _PLAIN).compiled(image.itemsize),
        (jit.keys_of(image), target, *arguments),
        items=-(-tiles.tiles // depth),
        work=work,
        scratch=(scratch, np.uint8 if packed else target.dtype),
    )


@functools.lru_cache(maxsize=64)
def _lowered(step: Filter, fewest: int) -> tuple[Tiling, tuple[np.ndarray, ...], int]:
    tiles = tiling(step, fewest)
    stages, first = [], 0
    for line, taps in step.chain:
        stages.append((np.dot(line.step, tiles.strides), line.length, first, first + len(taps)))
        first += len(taps)
    offsets = np.concatenate([taps @ tiles.strides for _, taps in step.chain])
    # After the table come a spare one for van Herk's scans, and the results so far, if needed.
    results = tiles.table * (1 + any(stage.line.length > 16 for stage in step.chain))
    kept = step.method == "bitpacked" or any(len(stage.taps) for stage in step.chain[:-1])
    job = jit.pack(
        _JOB,
        **keys.fields(step),
        channels=tiles.channels,
        tiles=tiles.tiles,
        table=tiles.table,
        results=results,
        is_mask=step.dtype.kind == "b",
    )
    arguments = job, tiles.axes, np.array(stages, _STAGE), offsets
    return tiles, arguments, BYTES + results + kept * tiles.table


def _filter(
    source: np.ndarray,
    target: np.ndarray,
    jobs: np.ndarray,
    axes: np.ndarray,
    stages: np.ndarray,
    taps: np.ndarray,
    scratch: np.ndarray,
    counter: np.ndarray,
    items: int,
    most: int,
) -> None:
    jit.compact()
    job, rank, depth = jobs[0], len(axes), layers(scratch)
    border = (job.mode, job.outside)
    line, pitch = axes[rank - 2].stride, axes[rank - 2].table_stride
    base = first_aligned(scratch)
    for _ in range(most):
        item = claim(counter)
        if item >= items:
            return
        # Bytes need no rotation, so for them that place in the codec holds the layer.
        used, table, spare, valid = min(depth, job.tiles - item * depth), base, base + job.table, 0
        for layer in range(used):
            codec = (job.magnitude, job.flip, job.rotate + layer)
            valid = read_tile(source, axes, item * depth + layer, border, codec, scratch, table)
        if depth > 1:  # All layers are worked on as far as the first tile, which is a full one.
            valid = job.table - 2 * BYTES
        undecided = job.is_mask * ((1 << used) - 1)

        # The stages, and then for a packed table one turn to write each layer.
        for turn in range(len(stages) + (used if depth > 1 else 0)):
            layer = turn - len(stages) if depth > 1 else 0
            final = layer >= 0 and turn >= len(stages) - 1
            first = end = len(taps)
            if turn < len(stages):
                stage = stages[turn]
                stride, length, first, end = stage.stride, stage.length, stage.first, stage.end
                valid -= (length - 1) * stride
                table, spare, _ = grow(scratch, table, spare, valid, stride, length, length)
                if first == end:
                    continue
            tile = item * depth + layer if layer >= 0 else 0
            y0, height = tile_span(axes, rank - 2, tile)
            x0, size = tile_span(axes, rank - 1, tile)
            codec = (job.magnitude, job.flip, job.rotate + layer)
            plane = 0
            while True:
                to, at = locate_plane(axes, tile, plane, 0, job.mode)
                if at < 0:
                    break
                to = to + y0 * line + x0 * job.channels if final else -1
                places = (table + at, base + job.results + at, to)
                rows = (height, size * job.channels, pitch, line)
                _fold(scratch, target, places, rows, taps, first, end, undecided, codec)
                plane += 1


@jit.helper
def _fold(
    scratch: np.ndarray,
    target: np.ndarray,
    places: tuple[int, int, int],
    rows: tuple[int, int, int, int],
    taps: np.ndarray,
    first: int,
    end: int,
    undecided: int,
    codec: tuple[int, int, int],
) -> None:
    """Fold taps `first` to `end` into the results of a plane, and write those if `to` >= 0.

    Results that have none of the bits of `undecided` left are final, and take no more taps.
    """
    jit.compact()
    at, results, to = places
    height, size, pitch, line = rows
    n, top, final = lanes(scratch), neutral(scratch), to >= 0
    batch = _TAPS_BETWEEN_CHECKS if undecided else end
    for _ in range(height):
        x = 0
        while x + 4 * n <= size:  # Four vectors share the reading of each tap.
            a = b = c = d = top
            mine = results + x
            if first:
                a, b = load(scratch, mine), load(scratch, mine + n)
                c, d = load(scratch, mine + 2 * n), load(scratch, mine + 3 * n)
            tap = first
            while tap < end:
                stop = min(end, tap + batch)
                while tap < stop:
                    place = at + x + taps[np.uint64(tap)]
                    a = lower(a, load(scratch, place))
                    b = lower(b, load(scratch, place + n))
                    c = lower(c, load(scratch, place + 2 * n))
                    d = lower(d, load(scratch, place + 3 * n))
                    tap += 1
                if tap < end and none_set((a, b, c, d), undecided):
                    break
            if final:
                prefetch(target, to + line + x)
                prefetch(target, to + line + x + n)
                prefetch(target, to + line + x + 2 * n)
                prefetch(target, to + line + x + 3 * n)
                store(target, to + x, decode(a, codec))
                store(target, to + x + n, decode(b, codec))
                store(target, to + x + 2 * n, decode(c, codec))
                store(target, to + x + 3 * n, decode(d, codec))
            else:
                store(scratch, mine, a)
                store(scratch, mine + n, b)
                store(scratch, mine + 2 * n, c)
                store(scratch, mine + 3 * n, d)
            x += 4 * n
        while x < size:
            a = load(scratch, results + x) if first else top
            tap = first
            while tap < end:
                stop = min(end, tap + batch)
                while tap < stop:
                    a = lower(a, load(scratch, at + x + taps[np.uint64(tap)]))
                    tap += 1
                if tap < end and none_set((a,), undecided):
                    break
            if not final:
                store(scratch, results + x, a)
            elif x + n <= size:
                store(target, to + x, decode(a, codec))
            else:
                store_first(target, to + x, decode(a, codec), size - x)
            x += n
        at, results, to = at + pitch, results + pitch, to + line


_PLAIN, _PACKED = (
    jit.Kernel(_filter, ("in", "out", _JOB, AXIS, _STAGE, np.int64, scratch, np.int64, int, int))
    for scratch in ("out", np.uint8)
)
