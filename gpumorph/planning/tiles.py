"""The sizes of the tiles in which tuned kernels walk an image."""

import math
from typing import NamedTuple

from gpumorph.planning.axes import Axes, strides

VECTOR_BYTES = 64
_CPU_TABLE_BYTES = 2**18  # aimed at, to stay in the second-level cache
_MAX_CPU_TABLE_BYTES = 2**22  # allowed while the halo still takes most of the table
_CPU_ROW_BYTES = 512  # starting a row costs as much as reading this much of it

# What every GPU gives a block without opting in, less the kernels' own few variables.
SHARED_BYTES = 48 * 1024 - 256
_GPU_OUTPUTS = 256 * 16  # words or elements that a block accumulates; see tiles.cuh
_GPU_ROW_BYTES = 192  # the sectors at the ends of a row, read and written, and finding the row


def count(lengths: tuple[int, ...], tile: list[int]) -> int:
    """Return the number of tiles."""
    return math.prod(-(-length // size) for length, size in zip(lengths, tile, strict=True))


def for_cpu(axes: Axes, width: int, fewest: int) -> list[int]:
    """Grow a tile along whichever axis wastes most, while it fits and `fewest` tiles remain."""
    lengths, halos, pixel = axes.lengths, axes.halos, axes.channels * width
    waste: list[float] = [*halos[:-1], halos[-1] + _CPU_ROW_BYTES / pixel]
    tile = [1] * (len(lengths) - 1) + [min(lengths[-1], max(4 * VECTOR_BYTES // pixel, 1))]
    while short := [axis for axis, length in enumerate(lengths) if tile[axis] < length]:
        axis = max(short, key=lambda a: ((waste[a] + 0.01) / tile[a], a))
        grown = tile.copy()
        grown[axis] = min(2 * tile[axis], lengths[axis])
        table = math.prod(size + halo for size, halo in zip(grown, halos, strict=True)) * pixel
        reads = math.prod(1 + halo / size for size, halo in zip(tile, halos, strict=True))
        fits = table <= (_MAX_CPU_TABLE_BYTES if reads > 2.5 else _CPU_TABLE_BYTES)
        # Where the halo alone bursts any cache, at least do not read it again for each few rows.
        slim = tile[axis] < halos[axis] / 4
        if not (fits or slim) or count(lengths, grown) < fewest:
            break
        tile = grown
    # Equal tiles leave no sliver at the end.
    tile = [-(-length // -(-length // size)) for length, size in zip(lengths, tile, strict=True)]
    if VECTOR_BYTES % pixel == 0:
        tile[-1] = min(tile[-1] + -tile[-1] % (VECTOR_BYTES // pixel), lengths[-1])
    return tile


class GpuTile(NamedTuple):
    bits: list[int]  # the size along each axis is 2 to this power; the last counts elements
    strides: list[int]  # of the table
    table: int  # elements, a whole number of words
    reads: float  # how often the tiles together read each pixel


def for_gpu(axes: Axes, width: int, packed: bool, extra: int = 0) -> GpuTile | None:
    """Return the tile that reads the least, or None if the halo alone fills shared memory.

    A `packed` kernel accumulates words rather than elements. Each element of the table takes
    `extra` more bytes than its own.
    """
    lengths, _, halos = axes.unfolded()
    word = max(4 // width, 1)

    def tile_of(bits: list[int]) -> GpuTile | None:
        extents = [(1 << b) + halo for b, halo in zip(bits, halos, strict=True)]
        in_table = strides(extents, extents[-1] + -extents[-1] % word)
        table = in_table[0] * extents[0]
        if (table + 2 * word) * (width + extra) > SHARED_BYTES:
            return None
        if 1 << sum(bits) > _GPU_OUTPUTS * (word if packed else 1):
            return None
        cut = (1 + h / (1 << b) for n, h, b in zip(lengths, halos, bits, strict=True) if 1 << b < n)
        return GpuTile(bits, in_table, table, math.prod(cut))

    waste = [*halos[:-1], halos[-1] + _GPU_ROW_BYTES / width]
    tile = tile_of([0] * (len(lengths) - 1) + [word.bit_length() - 1])
    while tile and (
        options := [
            (((waste[axis] + 0.01) / (1 << tile.bits[axis]), axis), grown)
            for axis, length in enumerate(lengths)
            if 1 << tile.bits[axis] < length
            and (grown := tile_of([b + (a == axis) for a, b in enumerate(tile.bits)]))
        ]
    ):
        tile = max(options)[1]
    return tile
