"""Erosion by a flat window that is given as a chain of stages, tile by tile.

Each stage replaces the tile's table by its running minimum along a line, and then folds some taps
of the table into the results. A pixel costs one read for each tap, and a bounded number of passes
for each stage. `gpumorph.backend.cpu.filters.chords` prepares the arguments.
"""

from typing import NamedTuple

import numpy as np

from gpumorph.backend.cpu.kernels import jit
from gpumorph.backend.cpu.kernels.aliases import Record
from gpumorph.backend.cpu.kernels.arithmetic import Codec, codec_of, decode, lower, none_set
from gpumorph.backend.cpu.kernels.filters.rows import Border, grow
from gpumorph.backend.cpu.kernels.filters.tiling import (
    WITHOUT_HALO,
    locate_plane,
    read_tile,
    tile_span,
)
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

# On a mask, the kernel checks this often whether a vector's results are all decided.
_TAPS_BETWEEN_CHECKS = 16
# In place of a layer or of a place in the image: the results stay in the scratch array for now.
_NOT_FINAL = -1


class _Plane(NamedTuple):
    """One plane of a tile."""

    at: int  # where the plane starts in the table
    results: int  # where its results so far start in the scratch array
    to: int  # where it starts in the image, or `_NOT_FINAL`
    height: int
    size: int  # elements in a row
    table_pitch: int  # elements between rows in the table
    image_pitch: int  # elements between rows in the image


class _Fold(NamedTuple):
    """The taps from `first` to `end`, which are to be folded into the results."""

    table: int  # where the table starts in the scratch array
    first: int
    end: int
    # For a mask, a bit for each layer in use, and otherwise 0. A result that has none of these
    # bits left is final, and takes no more taps.
    undecided: int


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
    """Filter the tiles that this thread claims.

    `stages` gives each stage's line and its range in `taps`, which are offsets in the table.
    `scratch` holds the table, and if needed a spare table and the results so far. If `scratch` is
    unsigned, an item is eight tiles of a mask, and each tile is one bit (a layer) of the table.
    """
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

        valid = 0  # how many elements of the table hold minima that are still needed
        used_layers = min(depth, job.tiles - tile)
        for layer in range(used_layers):
            codec = codec_of(job, layer)
            valid = read_tile(source, axes, tile + layer, border, codec, scratch, table)
        if depth > 1:
            # The layers' tiles may differ in size, so all are worked on as far as a full tile.
            valid = job.table - 2 * BYTES

        for number in range(len(stages)):
            stage = stages[number]
            valid -= (stage.length - 1) * stage.stride
            table, spare, _ = grow(
                scratch, table, spare, valid, stage.stride, stage.length, stage.length
            )
            if stage.first < stage.end:
                undecided = job.is_mask * ((1 << used_layers) - 1)
                fold = _Fold(table, stage.first, stage.end, undecided)
                is_final = depth == 1 and number == len(stages) - 1
                layer = 0 if is_final else _NOT_FINAL
                # Layers are folded in the shape of tile 0, which is a full tile.
                shaped_like = tile if depth == 1 else 0
                _fold_tile(scratch, target, job, axes, taps, fold, shaped_like, layer)

        if depth > 1:
            # A fold of no taps only unpacks a layer's results into the image.
            for layer in range(used_layers):
                fold = _Fold(table, len(taps), len(taps), 0)
                _fold_tile(scratch, target, job, axes, taps, fold, tile + layer, layer)


@jit.helper
def _fold_tile(
    scratch: np.ndarray,
    target: np.ndarray,
    job: Record,
    axes: np.ndarray,
    taps: np.ndarray,
    fold: _Fold,
    tile: int,
    layer: int,
) -> None:
    """Fold each plane of a tile, and write `layer` to the image unless it is `_NOT_FINAL`."""
    jit.compact()
    rank = len(axes)
    results = first_aligned(scratch) + job.results
    number = 0
    image_pitch = axes[rank - 2].stride
    table_pitch = axes[rank - 2].table_stride
    y0, height = tile_span(axes, rank - 2, tile)
    x0, pixels = tile_span(axes, rank - 1, tile)
    while True:
        to, at = locate_plane(axes, tile, number, WITHOUT_HALO, job.mode)
        if at < 0:
            return
        to = to + y0 * image_pitch + x0 * job.channels if layer >= 0 else _NOT_FINAL
        size = pixels * job.channels
        plane = _Plane(fold.table + at, results + at, to, height, size, table_pitch, image_pitch)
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
    """Lower each result of a plane by the fold's taps. The chain's first taps start afresh."""
    jit.compact()
    at, results, to, height, size, table_pitch, image_pitch = plane
    first = fold.first
    end = fold.end
    undecided = fold.undecided
    n_lanes = lanes(scratch)
    highest = neutral(scratch)
    is_final = to >= 0
    batch = _TAPS_BETWEEN_CHECKS if undecided else end

    for _ in range(height):
        x = 0
        # Four vectors at a time share the reading of each tap's offset.
        while x + 4 * n_lanes <= size:
            a = b = c = d = highest
            result_at = results + x
            if first:
                a = load(scratch, result_at)
                b = load(scratch, result_at + n_lanes)
                c = load(scratch, result_at + 2 * n_lanes)
                d = load(scratch, result_at + 3 * n_lanes)

            tap = first
            while tap < end:
                stop = min(end, tap + batch)
                while tap < stop:
                    place = at + x + taps[np.uint64(tap)]
                    a = lower(a, load(scratch, place))
                    b = lower(b, load(scratch, place + n_lanes))
                    c = lower(c, load(scratch, place + 2 * n_lanes))
                    d = lower(d, load(scratch, place + 3 * n_lanes))
                    tap += 1
                if tap < end and none_set((a, b, c, d), undecided):
                    break

            if is_final:
                prefetch(target, to + image_pitch + x)
                prefetch(target, to + image_pitch + x + n_lanes)
                prefetch(target, to + image_pitch + x + 2 * n_lanes)
                prefetch(target, to + image_pitch + x + 3 * n_lanes)
                store(target, to + x, decode(a, codec))
                store(target, to + x + n_lanes, decode(b, codec))
                store(target, to + x + 2 * n_lanes, decode(c, codec))
                store(target, to + x + 3 * n_lanes, decode(d, codec))
            else:
                store(scratch, result_at, a)
                store(scratch, result_at + n_lanes, b)
                store(scratch, result_at + 2 * n_lanes, c)
                store(scratch, result_at + 3 * n_lanes, d)
            x += 4 * n_lanes

        # The rest of the row goes one vector at a time.
        while x < size:
            a = load(scratch, results + x) if first else highest

            tap = first
            while tap < end:
                stop = min(end, tap + batch)
                while tap < stop:
                    a = lower(a, load(scratch, at + x + taps[np.uint64(tap)]))
                    tap += 1
                if tap < end and none_set((a,), undecided):
                    break

            if not is_final:
                store(scratch, results + x, a)
            elif x + n_lanes <= size:
                store(target, to + x, decode(a, codec))
            else:
                store_first(target, to + x, decode(a, codec), size - x)
            x += n_lanes

        at = at + table_pitch
        results = results + table_pitch
        to = to + image_pitch
