"""Thinning in a plane, on tiles of 16 rows of 32 bits, each of which is one vector.

A column of words lies together, so a tile's neighbours are plain loads. A rule is a Boolean formula
of those. Only tiles near a change of the last two passes are looked at again.
"""

import math

import numpy as np

from gpumorph.backend.cpu import threads
from gpumorph.backend.cpu.kernel import Kernel
from gpumorph.backend.cpu.kernels.constants import TILE_ROWS
from gpumorph.planning.skeletons.step import Thin

_AT_ONCE = 2**22  # tiles, so that Ctrl-C is noticed

_PASSES = Kernel(
    "skeletons.plane.passes", "out", "out", *[np.int64] * 3, int, int, int, int, widths=(4,)
)


def run(step: Thin, operands: list[np.ndarray], out: np.ndarray | None) -> np.ndarray:
    mask = operands[0]
    images, (height, width) = math.prod(mask.shape[:-2]), mask.shape[-2:]
    # A blank row follows each image, and blank tiles lie all around.
    rows, columns = images * (height + 1), -(-width // 32)
    tall = -(-rows // TILE_ROWS) + 2
    packed = np.zeros((images, height + 1, 4 * columns), np.uint8)
    packed[:, :-1, : -(-width // 8)] = np.packbits(
        mask.reshape(images, height, width), axis=-1, bitorder="little"
    )
    words = np.zeros((columns + 2, tall * TILE_ROWS), np.int32)
    inner, by_rows = words[1:-1, TILE_ROWS : TILE_ROWS + rows].T, packed.view("<i4")
    inner[...] = by_rows.reshape(rows, columns)

    tiles = np.flatnonzero(words.reshape(-1, TILE_ROWS).any(axis=1))
    due, listed = (
        np.zeros(words.size // TILE_ROWS, np.int64),
        np.empty(2 * len(tiles) + 1, np.int64),
    )
    due[tiles], listed[: len(tiles)] = 2, tiles
    tables = words, np.empty(len(tiles) * TILE_ROWS, np.int32), due, listed
    state, last = np.array([0, len(tiles)], np.int64), 2 * min(step.rounds or mask.size, mask.size)
    while state[1] and state[0] < last:
        threads.check_interrupt()
        _PASSES.compiled(4)(*tables, state, tall, 2 * (step.rule == "zhang_suen"), last, _AT_ONCE)

    by_rows.reshape(rows, columns)[...] = inner
    found = np.unpackbits(packed[:, :-1], axis=-1, count=width, bitorder="little")
    return found.view(bool).reshape(mask.shape)
