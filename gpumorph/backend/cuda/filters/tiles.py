"""Chains on tiles in shared memory: one launch, whatever the chain.

tiles.cuh and chain.cu describe the structs that are filled here.
"""

import math

import numpy as np

from gpumorph.arrays import MAX_RANK
from gpumorph.backend.cuda.filters.tile_layout import (
    FEWEST_WHOLE_RUNS,
    LIST_ALIGNMENT,
    MAX_OFFSETS,
    MAX_STAGES,
    MAX_TAPS,
    MAX_WARPS,
    MOVED,
    RUN,
    Tile,
    Tiled,
)
from gpumorph.backend.cuda.image_structs import READING, ROWS, rows_of
from gpumorph.backend.cuda.kernel import (
    DIVISOR,
    INT,
    KEYS,
    LONG,
    WARP,
    WIDTHS,
    Given,
    Module,
    divisor,
    ints,
    longs,
    pack,
    struct,
)
from gpumorph.backend.cuda.program import Buffer, Writer
from gpumorph.backend.cuda.work import Format
from gpumorph.integers import round_up
from gpumorph.planning.axes import strides

# What tiles.cuh needs of each file that includes it.
TILE_CONSTANTS: dict[str, Given] = {
    "MAX_THREADS": MAX_WARPS * WARP,
    "MOVED": MOVED,
    "LAYERS": lambda bits, *_: Format.of(bits).layers,
    "OUTPUTS": lambda bits, *_: Format.of(bits).outputs,
}

_AXIS = struct(**longs("length low stride"), tiles=DIVISOR, extent=DIVISOR, size=INT)
TILING = struct(
    rows=ROWS,
    low=LONG,
    tiles=DIVISOR,
    hop=INT,
    words_in=DIVISOR,
    words_out=DIVISOR,
    cells_out=DIVISOR,
    **ints("rows_in rows_out pitch lists rank"),
    axes=(_AXIS, MAX_RANK - 1),
)
_STAGE = struct(count=INT, offsets=(np.dtype(np.uint32), MAX_OFFSETS), cells=INT, taps_end=INT)
_CHAIN = struct(count=INT, totals=INT, stages=(_STAGE, MAX_STAGES), taps=(INT, MAX_TAPS))
_MODULE = Module(
    "filters/chain.cu",
    (1, *WIDTHS),
    LEAN=(0, 1),
    MAX_STAGES=MAX_STAGES,
    MAX_TAPS=MAX_TAPS,
    MAX_OFFSETS=MAX_OFFSETS,
    RUN=RUN,
    FEWEST_WHOLE_RUNS=FEWEST_WHOLE_RUNS,
    BATCH=lambda bits, _: Format.of(bits).batch,
    **TILE_CONSTANTS,
)
_TILED = _MODULE.kernel(
    "chain",
    KEYS,  # source
    KEYS,  # target
    READING,
    TILING,
    _CHAIN,
)


def tiling_of(tile: Tile, cells: int) -> np.ndarray:
    """Return the `Tiling` struct. `cells` counts the table and the working room behind it."""
    lengths, lows, _ = tile.axes.unfolded()
    *counts, tiles_along_row = tile.counts
    # The shorter lists leave out the last axis, which is no `TileAxis`.
    axes = zip(
        lengths,
        lows,
        strides(lengths),
        map(divisor, counts),
        map(divisor, tile.extents),
        tile.sizes,
        strict=False,
    )
    words_in = tile.words + 1 if tile.ragged else tile.words
    return pack(
        TILING,
        rows=rows_of(tile.axes, tile.ragged),
        low=tile.low,
        tiles=divisor(tiles_along_row),
        hop=tile.hop,
        words_in=divisor(words_in),
        words_out=divisor(tile.hop // tile.format.word),
        cells_out=divisor(tile.width // tile.format.cell),
        rows_in=math.prod(tile.extents),
        rows_out=math.prod(tile.sizes),
        pitch=tile.pitch,
        lists=round_up(cells, LIST_ALIGNMENT),
        rank=len(tile.sizes),
        axes=list(axes),
    )


def apply(writer: Writer, route: Tiled, image: Buffer, out: Buffer, reading: np.ndarray) -> None:
    """Filter an image into `out` by the route's chain."""
    tile = route.tile
    has_taps = any(stage.taps for stage in route.stages)
    has_scan = any(stage.is_scan for stage in route.stages)
    lean = has_taps and not has_scan
    arguments = image, out, reading, tiling_of(tile, route.cells), _chain_of(route)
    writer.launch(
        _TILED,
        (tile.format.bits, int(lean)),
        tile.blocks,
        *arguments,
        block=(WARP * route.warps,),
        shared=tile.shared_bytes(route.cells),
    )


def _chain_of(route: Tiled) -> np.ndarray:
    """Return the `Chain` struct."""
    # The route's offsets count pixels. The kernel's `cell_at` takes bytes, or bits of a mask.
    form = route.tile.format
    unit = form.cell_bytes if form.cell == 1 else 1

    stages = []
    taps: list[int] = []
    for stage in route.stages:
        if stage.is_scan:
            # A scan's line shares the room of the offsets, in a union.
            first, stride = stage.offsets
            offsets = [first, *divisor(stride)]
        else:
            offsets = [unit * offset for offset in stage.offsets]
            offsets += [0] * (MAX_OFFSETS - len(offsets))
        taps += [unit * tap for tap in stage.taps]
        stages.append((stage.length, offsets, stage.cells, len(taps)))
    return pack(_CHAIN, count=len(stages), totals=route.totals, stages=stages, taps=taps)
