"""Thinning in a plane, on tiles of 16 rows of 32 bits, each of which is one vector.

A column of words lies together, so a tile's neighbours are plain loads. A rule is a Boolean formula
of those neighbours. Only tiles near a change of the last two passes are looked at again.

Each thread takes a band of rows, with a halo. A pass uses up one row of the halo, so after as many
passes as the halo has rows, the threads start anew from each other's results.
"""

import numpy as np

from gpumorph.backend.cpu import threads
from gpumorph.backend.cpu.kernel import Kernel
from gpumorph.backend.cpu.kernels.constants import TILE_ROWS
from gpumorph.backend.cpu.kernels.skeletons.constants import (
    GUO_HALL,
    PASSES_DONE,
    PASSES_IN_A_ROUND,
    STATE,
    TILES_LISTED,
    WORD_BITS,
    ZHANG_SUEN,
)
from gpumorph.integers import ceil_div
from gpumorph.planning.skeletons.step import Thin

_AT_ONCE = 2**22  # tiles, so that Ctrl-C is noticed
_HALO = 32  # rows
_HALOS_IN_A_BAND = 4  # at least
_WORK_PER_PIXEL = 16
_WORK_PER_BAND = 2**22  # `threads.shares` gives a thread to each such amount of work.
_WORD_BYTES = WORD_BITS // 8

_PASSES = Kernel(
    "skeletons.plane.passes",
    "out",  # the pixels, as columns of words
    "out",  # room for the results of the listed tiles
    np.int64,  # for each tile, until which pass it is listed
    np.int64,  # the list of tiles
    np.int64,  # the state between calls
    int,  # the tiles in a column
    int,  # the rule
    int,  # the number of passes after which to stop
    int,  # about how many tiles this call may look at
    widths=(_WORD_BYTES,),
)


def run(step: Thin, operands: list[np.ndarray], out: np.ndarray | None) -> np.ndarray:
    mask = operands[0]
    height, width = mask.shape[-2:]
    out = np.empty(mask.shape, bool) if out is None else out

    # The images of a batch become one tall image, in which a blank row follows each.
    images = mask.size // (height * width)
    row_words = ceil_div(width, WORD_BITS)
    pixel_bytes = ceil_div(width, 8)
    packed = np.zeros((images, height + 1, _WORD_BYTES * row_words), np.uint8)
    # Threads share the first axis, so a single image is shared by its rows.
    shape = (height, -1) if images == 1 else (images, height, -1)
    threads.in_parts(pack_rows, packed[:, :-1, :pixel_bytes].reshape(shape), mask.reshape(shape))
    words = packed.view("<i4").reshape(-1, row_words)

    # A round that changes anything removes a pixel, so no more rounds are needed than pixels.
    rounds = min(step.rounds, mask.size) if step.rounds else mask.size
    passes_left = PASSES_IN_A_ROUND * rounds

    least_rows = _HALOS_IN_A_BAND * _HALO
    work = min(_WORK_PER_PIXEL * mask.size, len(words) * _WORK_PER_BAND // least_rows)
    bands = threads.shares(len(words), work)
    has_halos = len(bands) > 1
    results = np.empty_like(words) if has_halos else words

    def thin_band(band: range) -> bool:
        """Take `passes` passes, and tell whether the band's results differ from its words.

        A single band is thinned in place and to the end, so its results never differ.
        """
        top = max(band.start - _HALO, 0)
        own = slice(band.start, band.stop)
        found = _thinned(step, words[top : band.stop + _HALO], passes)
        results[own] = found[band.start - top :][: len(band)]
        return not np.array_equal(results[own], words[own])

    while passes_left:
        passes = min(passes_left, _HALO) if has_halos else passes_left
        has_changed = any(threads.each(thin_band, bands))
        passes_left = passes_left - passes if has_changed else 0
        words, results = results, words

    packed = words.view(np.uint8).reshape(packed.shape)
    threads.in_parts(unpack_rows, out.reshape(shape), packed[:, :-1, :pixel_bytes].reshape(shape))
    return out


def pack_rows(packed: np.ndarray, mask: np.ndarray) -> None:
    """Write a mask's rows as bits, with each byte's first pixel in its lowest bit."""
    packed[...] = np.packbits(mask, axis=-1, bitorder="little")


def unpack_rows(mask: np.ndarray, packed: np.ndarray) -> None:
    """Write the mask that `pack_rows` has packed."""
    mask.view(np.uint8)[...] = np.unpackbits(
        packed, axis=-1, count=mask.shape[-1], bitorder="little"
    )


def _thinned(step: Thin, rows: np.ndarray, passes: int) -> np.ndarray:
    """Return a copy of some rows of words after at most so many passes."""
    column_tiles = ceil_div(len(rows), TILE_ROWS) + 2  # Blank tiles lie all around.
    words = np.zeros((rows.shape[1] + 2, column_tiles * TILE_ROWS), np.int32)
    inner = words[1:-1, TILE_ROWS : TILE_ROWS + len(rows)].T
    inner[...] = rows

    # List the tiles that are not blank. With a bit for each word, a tile is one 16-bit number.
    tiles = np.flatnonzero(np.packbits(words != 0).view(np.uint16))
    due = np.zeros(words.size // TILE_ROWS, np.int64)
    due[tiles] = PASSES_IN_A_ROUND
    listed = np.empty(2 * len(tiles) + 1, np.int64)
    listed[: len(tiles)] = tiles

    results = np.empty(len(tiles) * TILE_ROWS, np.int32)
    state = np.zeros(STATE, np.int64)
    state[TILES_LISTED] = len(tiles)
    rule = ZHANG_SUEN if step.rule == "zhang_suen" else GUO_HALL
    while state[TILES_LISTED] and state[PASSES_DONE] < passes:
        threads.check_interrupt()
        kernel = _PASSES.compiled(_WORD_BYTES)
        kernel(words, results, due, listed, state, column_tiles, rule, passes, _AT_ONCE)
    return inner
