"""The `Tiling` struct of tiles.cuh."""

import math
from typing import NamedTuple

import numpy as np

from gpumorph.backend.cuda.launcher import pack, struct
from gpumorph.planning.axes import Axes, strides
from gpumorph.planning.tiles import GpuTile

_AXIS = struct("length", "low", "halo", "bits", "stride", "table_stride")
TILING = struct("rank", "channels", "size", ("axes", _AXIS, 8))


class Tiles(NamedTuple):
    tiling: np.ndarray
    blocks: int
    table: int  # elements
    steps: np.ndarray  # in the table, for each axis of the image

    @classmethod
    def of(cls, axes: Axes, tile: GpuTile) -> "Tiles":
        lengths, lows, halos = axes.unfolded()
        columns = lengths, lows, halos, tile.bits, strides(lengths), tile.strides
        rows = list(zip(*columns, strict=True))
        size = math.prod(lengths)
        return cls(
            pack(TILING, rank=len(rows), channels=axes.channels, size=size, axes=rows),
            math.prod(-(-length >> bits) for length, bits in zip(lengths, tile.bits, strict=True)),
            tile.table,
            axes.steps(tile.strides),
        )
