"""The sizes of the tiles in which the CPU's kernels walk an image."""

import math

from gpumorph.integers import ceil_div, round_up
from gpumorph.planning.axes import VECTOR_BYTES, Axes

# A table is a tile with its halo. It aims at this size, to stay in the second-level cache.
_CPU_TABLE_BYTES = 2**18
# A table may grow to this size while its halo has each pixel read more than `_MAX_READS` times.
_MAX_CPU_TABLE_BYTES = 2**22
_MAX_READS = 2.5
# Starting a row costs as much as reading this many bytes of it.
_CPU_ROW_BYTES = 512
# Added to each axis's waste, so that axes without a halo still grow in turn.
_LEAST_WASTE = 0.01


def count(lengths: tuple[int, ...], tile: list[int]) -> int:
    """Return the number of tiles."""
    return math.prod(ceil_div(length, size) for length, size in zip(lengths, tile, strict=True))


def choose(axes: Axes, width: int, fewest: int) -> list[int]:
    """Return the sizes of a tile, for elements of `width` bytes.

    The tile doubles along whichever axis wastes most, while it fits and `fewest` tiles remain.
    """
    lengths = axes.lengths
    halos = axes.halos
    pixel_bytes = axes.channels * width
    # The pixels that a tile pays for along each axis beyond its own.
    waste: list[float] = [*halos[:-1], halos[-1] + _CPU_ROW_BYTES / pixel_bytes]

    # Start with one row of four vectors.
    tile = [1] * len(lengths)
    tile[-1] = min(lengths[-1], max(4 * VECTOR_BYTES // pixel_bytes, 1))
    while True:
        short_axes = [axis for axis, length in enumerate(lengths) if tile[axis] < length]
        if not short_axes:
            break
        axis = max(short_axes, key=lambda a: ((waste[a] + _LEAST_WASTE) / tile[a], a))
        grown = tile.copy()
        grown[axis] = min(2 * tile[axis], lengths[axis])

        table_pixels = math.prod(size + halo for size, halo in zip(grown, halos, strict=True))
        reads = math.prod(1 + halo / size for size, halo in zip(tile, halos, strict=True))
        room = _MAX_CPU_TABLE_BYTES if reads > _MAX_READS else _CPU_TABLE_BYTES
        fits = table_pixels * pixel_bytes <= room
        # Where the halo alone bursts any cache, at least do not read it again for each few rows.
        is_slim = tile[axis] < halos[axis] / 4
        if not (fits or is_slim) or count(lengths, grown) < fewest:
            break
        tile = grown

    # Equal tiles leave no sliver at the end.
    for axis, length in enumerate(lengths):
        tiles_along = ceil_div(length, tile[axis])
        tile[axis] = ceil_div(length, tiles_along)
    # Rows are whole vectors, if a vector is whole pixels.
    if VECTOR_BYTES % pixel_bytes == 0:
        tile[-1] = min(round_up(tile[-1], VECTOR_BYTES // pixel_bytes), lengths[-1])
    return tile
