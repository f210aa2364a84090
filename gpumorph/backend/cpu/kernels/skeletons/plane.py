"""The kernel of `gpumorph.backend.cpu.skeletons.plane`, which explains it.

A pass costs one Boolean formula on vectors for each tile near a recent change.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.core.typing import Context, Signature
from numba.extending import intrinsic

from gpumorph.backend.cpu.kernels import jit
from gpumorph.backend.cpu.kernels.arithmetic import both
from gpumorph.backend.cpu.kernels.bits import unequal
from gpumorph.backend.cpu.kernels.constants import THINNING, TILE_ROWS
from gpumorph.backend.cpu.kernels.lanes import Vector, load, splat, store
from gpumorph.backend.cpu.kernels.skeletons.constants import (
    AT_REST,
    BLANK,
    PASSES_DONE,
    PASSES_IN_A_ROUND,
    TILES_LISTED,
    WORD_BITS,
    ZHANG_SUEN,
)

_EAST = 1
_WEST = -1

# What an intrinsic returns: its signature, and the function that emits its code.
_Intrinsic = tuple[Signature, Callable[..., ir.Value]]


class _Shifted(NamedTuple):
    """A tile of pixels, and for each pixel its neighbours in the row."""

    east: Vector
    middle: Vector
    west: Vector


@intrinsic
def _neighbours(_: Context, own: Vector, beside: Vector, direction: types.Integer) -> _Intrinsic:
    """Give each pixel of a tile its neighbour in a direction. `beside` is the next tile there."""

    def emit(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, args: list[ir.Value]
    ) -> ir.Value:
        own_words, words_beside, way = args
        one = own_words.type(1)
        rest = own_words.type(WORD_BITS - 1)
        east = builder.or_(builder.lshr(own_words, one), builder.shl(words_beside, rest))
        west = builder.or_(builder.shl(own_words, one), builder.lshr(words_beside, rest))
        return builder.select(builder.icmp_signed("==", way, way.type(_EAST)), east, west)

    return own(own, own, types.int64), emit


def _formula_of(table: int) -> Callable[[tuple[Vector, ...]], Vector]:
    """Return an intrinsic that takes the eight neighbours, and gives the pixels which may stay.

    `table` has a bit for each code of the neighbours, which is set if the pixel goes.
    """

    @intrinsic
    def stays(_: Context, around: types.UniTuple) -> _Intrinsic:
        def emit(
            context: BaseContext, builder: ir.IRBuilder, signature: Signature, args: list[ir.Value]
        ) -> ir.Value:
            neighbours = cgutils.unpack_tuple(builder, args[0])

            @functools.cache  # Equal parts of the table are worked out once.
            def formula(part: int, count: int) -> ir.Value:
                """Emit the formula for a part of the table, of the first `count` neighbours."""
                if not count:
                    return neighbours[0].type(0 if part else -1)
                # The last of those neighbours chooses between the two halves of the part.
                half = 1 << (count - 1)
                if_clear = formula(part & ((1 << half) - 1), count - 1)
                if_set = formula(part >> half, count - 1)
                changes = builder.and_(builder.xor(if_clear, if_set), neighbours[count - 1])
                return builder.xor(if_clear, changes)

            return formula(table, len(neighbours))

        return around.dtype(around), emit

    return stays


_GUO_HALL_FIRST, _GUO_HALL_SECOND, _ZHANG_SUEN_FIRST, _ZHANG_SUEN_SECOND = map(
    _formula_of, THINNING
)


@jit.helper
def _shifted(words: np.ndarray, at: int, column_stride: int) -> _Shifted:
    """Load the tile of words from `at` on, with its pixels' neighbours in the row."""
    jit.inline()
    middle = load(words, at)
    east = _neighbours(middle, load(words, at + column_stride), _EAST)
    west = _neighbours(middle, load(words, at - column_stride), _WEST)
    return _Shifted(east, middle, west)


@jit.helper
def _thinned(words: np.ndarray, at: int, column_stride: int, table: int) -> Vector:
    """Return the tile from `at` on, after the pass that has this number in `THINNING`."""
    jit.inline()
    up = _shifted(words, at - 1, column_stride)
    own = _shifted(words, at, column_stride)
    down = _shifted(words, at + 1, column_stride)
    around = (own.east, up.east, up.middle, up.west, own.west, down.west, down.middle, down.east)

    is_second = table & 1
    if table < ZHANG_SUEN:
        return both(own.middle, _GUO_HALL_SECOND(around) if is_second else _GUO_HALL_FIRST(around))
    return both(own.middle, _ZHANG_SUEN_SECOND(around) if is_second else _ZHANG_SUEN_FIRST(around))


def passes(
    words: np.ndarray,
    results: np.ndarray,
    due: np.ndarray,
    listed: np.ndarray,
    state: np.ndarray,
    column_tiles: int,
    rule: int,
    last: int,
    most: int,
) -> None:
    """Take passes over about `most` tiles, or until `last` passes are done or no tile is listed.

    words: the pixels, column by column. A column of words is `column_tiles` tiles long.
    results: room for a tile for each listed tile.
    due: for a listed tile, the number of passes after which it leaves the list. Any other tile is
        `BLANK` or `AT_REST`.
    listed: the tiles that the next pass looks at.
    """
    done = state[PASSES_DONE]
    count = state[TILES_LISTED]
    while count and done < last and most > 0:
        # All results of a pass are worked out before any is written back.
        for entry in range(count):
            at = listed[np.uint64(entry)] * TILE_ROWS
            found = _thinned(words, at, column_tiles * TILE_ROWS, rule + (done & 1))
            store(results, entry * TILE_ROWS, found)
        done += 1
        most -= count

        # Write back the tiles that have changed, and list the tiles around them.
        new_count = count
        for entry in range(count):
            tile = listed[np.uint64(entry)]
            found = load(results, entry * TILE_ROWS)
            if not unequal(found, load(words, tile * TILE_ROWS)):
                continue
            store(words, tile * TILE_ROWS, found)
            if not unequal(found, splat(words, 0)):
                due[np.uint64(tile)] = BLANK
            for middle in (tile - column_tiles, tile, tile + column_tiles):
                for other in (middle - 1, middle, middle + 1):
                    # Every tile is written to the list, which spares a branch. Only a tile at rest
                    # is counted, and the next tile overwrites any other.
                    until = due[np.uint64(other)]
                    listed[np.uint64(new_count)] = other
                    new_count += until <= AT_REST
                    due[np.uint64(other)] = done + PASSES_IN_A_ROUND if until != BLANK else BLANK

        # Drop the tiles that are blank or no longer due, in the same way.
        count = 0
        for entry in range(new_count):
            tile = listed[np.uint64(entry)]
            until = due[np.uint64(tile)]
            listed[np.uint64(count)] = tile
            count += until > done
            due[np.uint64(tile)] = AT_REST if BLANK < until <= done else until
    state[PASSES_DONE] = done
    state[TILES_LISTED] = count
