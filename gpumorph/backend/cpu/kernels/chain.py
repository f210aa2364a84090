"""The kernels of `gpumorph.backend.cpu.chain`, which explains them."""

import numpy as np

from gpumorph.backend.cpu.kernels import jit
from gpumorph.backend.cpu.kernels.arithmetic import decode, lower, none_set
from gpumorph.backend.cpu.kernels.lanes import (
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
from gpumorph.backend.cpu.kernels.rows import grow
from gpumorph.backend.cpu.kernels.tiling import locate_plane, read_tile, tile_span

_TAPS_BETWEEN_CHECKS = 16


def apply(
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
