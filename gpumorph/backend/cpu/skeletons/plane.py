"""Thinning in a plane, on tiles of 16 rows of 32 bits, each of which is one vector.

A column of words lies together, so a tile's neighbours are plain loads. A rule is a Boolean formula
of those. Only tiles near a change of the last two passes are looked at again.

Threads take a band each, with a halo that lasts for so many passes, and then start anew.
"""

import numpy as np

from gpumorph.backend.cpu import threads
from gpumorph.backend.cpu.kernel import Kernel
from gpumorph.backend.cpu.kernels.constants import TILE_ROWS
from gpumorph.integers import ceil_div
from gpumorph.planning.skeletons.step import Thin

_AT_ONCE = 2**22  # tiles, so that Ctrl-C is noticed
_HALO = 32  # rows

_PASSES = Kernel(
    "skeletons.plane.passes", "out", "out", *[np.int64] * 3, int, int, int, int, widths=(4,)
)


def run(step: Thin, operands: list[np.ndarray], out: np.ndarray | None) -> np.ndarray:
    mask = operands[0]
    (height, width) = operands[0].shape[-2:]
    out = np.empty(mask.shape, bool) if out is None else out
    # A blank row follows each image.
    packed = np.zeros(
        (mask.size // (height * width), height + 1, 4 * ceil_div(width, 32)), np.uint8
    )
    shape = (height, -1) if len(packed) == 1 else (len(packed), height, -1)
    inner = packed[:, :-1, : ceil_div(width, 8)].reshape(shape)
    threads.in_parts(pack_rows, inner, mask.reshape(shape))

    words = packed.view("<i4").reshape(-1, packed.shape[-1] // 4)
    left = 2 * mask.size
    left = min(2 * step.rounds, left) if step.rounds else left
    bands = threads.shares(len(words), min(16 * mask.size, len(words) * 2**22 // (4 * _HALO)))

    spare = np.empty_like(words) if bands[1:] else words

    def thin_band(band: range) -> bool:
        top = max(band.start - _HALO, 0)
        own = slice(band.start, band.stop)
        found = _thinned(step, words[top : band.stop + _HALO], passes)
        spare[own] = found[band.start - top :][: len(band)]
        return not np.array_equal(spare[own], words[own])

    while left:
        passes = min(left, _HALO) if bands[1:] else left
        left = left - passes if any(threads.each(thin_band, bands)) else 0
        words, spare = spare, words
    inner = words.view(np.uint8).reshape(packed.shape)[:, :-1, : ceil_div(width, 8)].reshape(shape)
    threads.in_parts(unpack_rows, out.reshape(shape), inner)
    return out


def pack_rows(packed: np.ndarray, mask: np.ndarray) -> None:
    packed[...] = np.packbits(mask, axis=-1, bitorder="little")


def unpack_rows(mask: np.ndarray, packed: np.ndarray) -> None:
    mask.view(np.uint8)[...] = np.unpackbits(
        packed, axis=-1, count=mask.shape[-1], bitorder="little"
    )


def _thinned(step: Thin, rows: np.ndarray, passes: int) -> np.ndarray:
    tall = ceil_div(len(rows), TILE_ROWS) + 2  # Blank tiles lie all around.
    words = np.zeros((rows.shape[1] + 2, tall * TILE_ROWS), np.int32)
    inner = words[1:-1, TILE_ROWS : TILE_ROWS + len(rows)].T
    inner[...] = rows
    tiles = np.flatnonzero(np.packbits(words != 0).view(np.uint16))
    due = np.zeros(words.size // TILE_ROWS, np.int64)
    listed = np.empty(2 * len(tiles) + 1, np.int64)
    due[tiles] = 2
    listed[: len(tiles)] = tiles
    tables = words, np.empty(len(tiles) * TILE_ROWS, np.int32), due, listed
    state = np.array([0, len(tiles)], np.int64)
    while state[1] and state[0] < passes:
        threads.check_interrupt()
        _PASSES.compiled(4)(*tables, state, tall, 2 * (step.rule == "zhang_suen"), passes, _AT_ONCE)
    return inner
