"""Choosing the tiles of tiles.cuh."""

import math
from typing import NamedTuple

import numpy as np

from gpumorph.backend.axes import Axes, strides
from gpumorph.backend.cuda.launcher import SHARED_BYTES, THREADS, pack, struct, word_bytes
from gpumorph.planning.window import Window

_OUTPUTS, _MAX_RANK = 16, 8  # as in tiles.cuh
_ROW_OVERHEAD_BYTES = 192  # the sectors at its ends, read and written, and finding the row

_AXIS = struct("length", "low", "halo", "bits", "stride", "table_stride")
TILING = struct("rank", "channels", "size", ("axes", _AXIS, _MAX_RANK))


class Tiles(NamedTuple):
    tiling: np.ndarray
    blocks: int
    table: int  # elements, a whole number of words
    steps: np.ndarray  # in the table, for each axis of the image
    reads: float  # how often the tiles together read each pixel of a large image


def choose(
    shape: tuple[int, ...], window: Window, width: int, packed: bool, extra: int = 0
) -> Tiles | None:
    """Return the tiles that read the least, or None if the window's halo alone is too large.

    A `packed` kernel accumulates words rather than elements. Each element of the table takes
    `extra` more bytes of shared memory than its own.
    """
    axes = Axes.of(shape, window, width)
    lengths, lows, halos = axes.unfolded()
    word = word_bytes(8 * width) // width

    def table_strides(bits: list[int]) -> tuple[list[int], int]:
        extents = [(1 << b) + halo for b, halo in zip(bits, halos, strict=True)]
        found = strides(extents, extents[-1] + -extents[-1] % word)
        return found, found[0] * extents[0]

    def fits(bits: list[int]) -> bool:
        few = 1 << sum(bits) <= THREADS * _OUTPUTS * (word if packed else 1)
        return few and (table_strides(bits)[1] + 2 * word) * (width + extra) <= SHARED_BYTES

    bits = [0] * (len(lengths) - 1) + [word.bit_length() - 1]
    if not fits(bits):
        return None
    waste = [*halos[:-1], halos[-1] + _ROW_OVERHEAD_BYTES / width]
    while options := [
        (((waste[axis] + 0.01) / (1 << bits[axis]), axis), grown)
        for axis, length in enumerate(lengths)
        if 1 << bits[axis] < length and fits(grown := [b + (a == axis) for a, b in enumerate(bits)])
    ]:
        bits = max(options)[1]

    in_table, table = table_strides(bits)
    rows = list(zip(lengths, lows, halos, bits, strides(lengths), in_table, strict=True))
    return Tiles(
        pack(TILING, rank=len(rows), channels=axes.channels, size=math.prod(shape), axes=rows),
        math.prod(-(-length >> b) for length, b in zip(lengths, bits, strict=True)),
        table,
        axes.steps(in_table),
        math.prod(
            1 + h / (1 << b) for n, h, b in zip(lengths, halos, bits, strict=True) if 1 << b < n
        ),
    )
