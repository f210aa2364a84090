"""The kernels of `gpumorph.backend.cpu.filters.chords`, which explains them."""

from typing import Any, NamedTuple

import numpy as np

from gpumorph.backend.cpu.kernels import jit
from gpumorph.backend.cpu.kernels.arithmetic import Codec, codec_of, decode, lower, none_set
from gpumorph.backend.cpu.kernels.filters.rows import Border, grow
from gpumorph.backend.cpu.kernels.filters.tiling import locate_plane, read_tile, tile_span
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

_TAPS_BETWEEN_CHECKS = 16


class _Plane(NamedTuple):
    """One plane of a tile."""

    at: int  # in the table
    results: int  # so far, in the scratch array
    to: int  # in the image, or -1 while more taps are to come
    height: int
    size: int  # elements in a row
    pitch: int  # between rows in the table
    line: int  # between rows in the image


class _Fold(NamedTuple):
    """Taps `first` to `end` of a table, folded into the results."""

    table: int
    first: int
    end: int
    undecided: int  # Results that have none of these bits left are final, and take no more taps.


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
    job = jobs[0]
    depth = layers(scratch)
    base = first_aligned(scratch)
    border = Border(job.mode, job.outside)
    for _ in range(most):
        item = claim(counter)
        if item >= items:
            return
        tile = item * depth
        table = base
        spare = base + job.table
        valid = 0
        used = min(depth, job.tiles - tile)
        for layer in range(used):
            codec = codec_of(job, layer)
            valid = read_tile(source, axes, tile + layer, border, codec, scratch, table)
        if depth > 1:  # All layers are worked on as far as the first tile, which is a full one.
            valid = job.table - 2 * BYTES

        for number in range(len(stages)):
            stage = stages[number]
            valid -= (stage.length - 1) * stage.stride
            table, spare, _ = grow(
                scratch, table, spare, valid, stage.stride, stage.length, stage.length
            )
            if stage.first < stage.end:
                fold = _Fold(table, stage.first, stage.end, job.is_mask * ((1 << used) - 1))
                layer = 0 if depth == 1 and number == len(stages) - 1 else -1
                _fold_tile(scratch, target, job, axes, taps, fold, tile if depth == 1 else 0, layer)
        for layer in range(used if depth > 1 else 0):
            fold = _Fold(table, len(taps), len(taps), 0)
            _fold_tile(scratch, target, job, axes, taps, fold, tile + layer, layer)


@jit.helper
def _fold_tile(
    scratch: np.ndarray,
    target: np.ndarray,
    job: Any,
    axes: np.ndarray,
    taps: np.ndarray,
    fold: _Fold,
    tile: int,
    layer: int,
) -> None:
    """Fold each plane of a tile. Unless `layer` is -1, write that layer's results to the image."""
    jit.compact()
    rank = len(axes)
    results = first_aligned(scratch) + job.results
    number = 0
    line = axes[rank - 2].stride
    pitch = axes[rank - 2].table_stride
    y0, height = tile_span(axes, rank - 2, tile)
    x0, size = tile_span(axes, rank - 1, tile)
    while True:
        to, at = locate_plane(axes, tile, number, 0, job.mode)
        if at < 0:
            return
        to = to + y0 * line + x0 * job.channels if layer >= 0 else -1
        plane = _Plane(fold.table + at, results + at, to, height, size * job.channels, pitch, line)
        _fold_plane(scratch, target, plane, taps, fold, codec_of(job, max(layer, 0)))
        number += 1


@jit.helper
def _fold_plane(
    scratch: np.ndarray,
    target: np.ndarray,
    plane: _Plane,
    taps: np.ndarray,
    fold: _Fold,
    codec: Codec,
) -> None:
    jit.compact()
    at, results, to, height, size, pitch, line = plane
    first = fold.first
    end = fold.end
    undecided = fold.undecided
    n = lanes(scratch)
    top = neutral(scratch)
    final = to >= 0
    batch = _TAPS_BETWEEN_CHECKS if undecided else end
    for _ in range(height):
        x = 0
        while x + 4 * n <= size:  # Four vectors share the reading of each tap.
            a = b = c = d = top
            mine = results + x
            if first:
                a = load(scratch, mine)
                b = load(scratch, mine + n)
                c = load(scratch, mine + 2 * n)
                d = load(scratch, mine + 3 * n)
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
        at = at + pitch
        results = results + pitch
        to = to + line
