"""The sizes of the tiles in which the CPU's kernels walk an image."""

import math

from gpumorph.integers import ceil_div
from gpumorph.planning.axes import VECTOR_BYTES, Axes

_CPU_TABLE_BYTES = 2**18  # aimed at, to stay in the second-level cache
_MAX_CPU_TABLE_BYTES = 2**22  # allowed while the halo still takes most of the table
_CPU_ROW_BYTES = 512  # starting a row costs as much as reading this much of it


def count(lengths: tuple[int, ...], tile: list[int]) -> int:
    """Return the number of tiles."""
    return math.prod(ceil_div(length, size) for length, size in zip(lengths, tile, strict=True))


def choose(axes: Axes, width: int, fewest: int) -> list[int]:
    """Grow a tile along whichever axis wastes most, while it fits and `fewest` tiles remain."""
    lengths = axes.lengths
    halos = axes.halos
    pixel = axes.channels * width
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
    tile = [
        ceil_div(length, ceil_div(length, size)) for length, size in zip(lengths, tile, strict=True)
    ]
    if VECTOR_BYTES % pixel == 0:
        tile[-1] = min(tile[-1] + -tile[-1] % (VECTOR_BYTES // pixel), lengths[-1])
    return tile
