"""The tiles of the rank filters, and the `Ranking` struct of tile.cuh that describes them."""

import math
from collections.abc import Sequence

from gpumorph.arrays import MAX_RANK
from gpumorph.backend.cuda.kernel import (
    DIVISOR,
    INT,
    WARP,
    divisor,
    ints,
    longs,
    pack,
    struct,
)
from gpumorph.backend.shared import ranks
from gpumorph.integers import ceil_div
from gpumorph.planning.axes import Axes, strides
from gpumorph.planning.ranks.quantile import Quantile

_AXIS = struct(
    **longs("length stride low pitch"),
    tiles=DIVISOR,
    size=DIVISOR,
    extent=DIVISOR,
    workers=DIVISOR,
    table_stride=INT,
)
RANKING = struct(
    **longs(" ".join(ranks.FIELDS)),
    **ints("rank channels is_mask tiles table rows table_rows row_shift"),
    axes=(_AXIS, MAX_RANK),
)


class Tiles:
    """How an image is cut into tiles, whose shape is a multiple of one worker's `unit`."""

    def __init__(
        self,
        step: Quantile,
        axes: Axes,
        tile: list[int],
        unit: list[int],
        rim_axis: int | None = None,
    ) -> None:
        """Cover the image, or only the two ends of `rim_axis`, with one tile's length each."""
        lengths, lows, halos = axes.unfolded()
        extents = [size + halo for size, halo in zip(tile, halos, strict=True)]
        counts = [ceil_div(length, size) for length, size in zip(lengths, tile, strict=True)]
        pitches = list(tile)
        if rim_axis is not None:
            counts[rim_axis] = 2
            pitches[rim_axis] = lengths[rim_axis] - tile[rim_axis]
        workers = [size // least for size, least in zip(tile, unit, strict=True)]

        self.count = math.prod(counts)  # of the tiles
        self.table = table_cells(tile, halos)
        self.strides = strides(extents)  # in that table
        self.steps = axes.steps(self.strides)  # in that table, for each axis of the window
        self.bits = 8 * step.dtype.itemsize

        fields = ranks.fields(step)
        if step.dtype.kind != "f":
            fields["magnitude"] = 0

        axis_fields = zip(
            lengths,
            strides(lengths),
            lows,
            pitches,
            map(divisor, counts),
            map(divisor, tile),
            map(divisor, extents),
            map(divisor, workers),
            self.strides,
            strict=True,
        )
        self.ranking = pack(
            RANKING,
            **fields,
            rank=len(tile),
            channels=axes.channels,
            is_mask=step.dtype.kind == "b",
            tiles=self.count,
            table=self.table,
            rows=math.prod(tile[:-1]),
            table_rows=math.prod(extents[:-1]),
            row_shift=(min(extents[-1], WARP) - 1).bit_length(),
            axes=list(axis_fields),
        )


def table_cells(tile: Sequence[int], halos: Sequence[int]) -> int:
    """Return the cells in a tile with its halo."""
    return math.prod(size + halo for size, halo in zip(tile, halos, strict=True))


def grown(unit: list[int], copies: int, lengths: Sequence[int], halos: Sequence[int]) -> list[int]:
    """Double a tile until it holds up to so many units, each time where its halo weighs most."""
    tile = list(unit)
    for _ in range(copies.bit_length() - 1):
        short_axes = [axis for axis, length in enumerate(lengths) if tile[axis] < length]
        if short_axes:
            chosen = max(short_axes, key=lambda axis: (halos[axis] / tile[axis], axis))
            tile[chosen] *= 2
    return tile
