"""Chains on tiles in shared memory: one launch, whatever the chain."""

import itertools
import math

import numpy as np

from gpumorph.backend.cuda.image_structs import READING, ROWS, rows_of
from gpumorph.backend.cuda.kernel import (
    DIVISOR,
    INT,
    KEYS,
    LONG,
    WARP,
    WIDTHS,
    Module,
    divisor,
    ints,
    longs,
    pack,
    struct,
)
from gpumorph.backend.cuda.program import Buffer, Writer
from gpumorph.planning.axes import strides
from gpumorph.planning.filters.gpu_tiles import MAX_STAGES, MAX_TAPS, Tile, Tiled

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
    axes=(_AXIS, 7),
)
_STAGE = struct(count=INT, offsets=(np.dtype(np.uint32), 4), cells=INT, end=INT)
_CHAIN = struct(count=INT, totals=INT, stages=(_STAGE, MAX_STAGES), taps=(INT, MAX_TAPS))
_TILED = Module("filters/chain.cu", (1, *WIDTHS), LEAN=(0, 1)).kernel(
    "chain", KEYS, KEYS, READING, TILING, _CHAIN
)


def tiling_of(tile: Tile, cells: int) -> np.ndarray:
    """Describe tiles whose table, with all that lies behind it, has so many cells."""
    (lengths, lows, _) = tile.axes.unfolded()
    form = tile.format
    (*counts, along) = tile.counts
    divisors = map(divisor, counts), map(divisor, tile.extents)
    return pack(
        TILING,
        rows=rows_of(tile.axes, tile.ragged),
        low=tile.low,
        tiles=divisor(along),
        hop=tile.hop,
        words_in=divisor(tile.words + tile.ragged),
        words_out=divisor(tile.hop // form.word),
        cells_out=divisor(tile.width // form.cell),
        rows_in=math.prod(tile.extents),
        rows_out=math.prod(tile.sizes),
        pitch=tile.pitch,
        lists=cells + -cells % 4,
        rank=len(tile.sizes),
        axes=list(zip(lengths, lows, strides(lengths), *divisors, tile.sizes, strict=False)),
    )


def apply(writer: Writer, route: Tiled, image: Buffer, out: Buffer, reading: np.ndarray) -> None:
    tile = route.tile
    stages = []
    unit = tile.format.cell_bytes if tile.format.cell == 1 else 1
    ends = itertools.accumulate(len(stage.taps) for stage in route.stages)
    for (count, offsets, cells, _), end in zip(route.stages, ends, strict=True):
        fields = (
            (offsets[0], *divisor(offsets[1]))
            if count > 4
            else [unit * n for n in (*offsets, 0, 0, 0, 0)[:4]]
        )
        stages.append((count, fields, cells, end))
    taps = [unit * tap for stage in route.stages for tap in stage.taps]
    chain = pack(_CHAIN, count=len(stages), totals=route.totals, stages=stages, taps=taps)
    writer.launch(
        _TILED,
        (tile.format.bits, int(bool(taps) and all(stage.length <= 4 for stage in route.stages))),
        tile.blocks,
        *(image, out, reading, tiling_of(tile, route.cells), chain),
        block=(WARP * route.warps,),
        shared=tile.shared_bytes(route.cells),
    )
