"""The kernel of `gpumorph.backend.cpu.skeletons.plane`, which explains it."""

import functools
from typing import Any

import numpy as np
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from gpumorph.backend.cpu.kernels import jit
from gpumorph.backend.cpu.kernels.arithmetic import both
from gpumorph.backend.cpu.kernels.bits import unequal
from gpumorph.backend.cpu.kernels.constants import THINNING, TILE_ROWS
from gpumorph.backend.cpu.kernels.lanes import load, splat, store


@intrinsic
def _moved(_: Any, own: Any, beside: Any, way: Any) -> Any:
    """Each pixel's neighbour to the east if `way` is 1, and else to the west."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        one = args[0].type(1)
        rest = args[0].type(31)
        east = builder.or_(builder.lshr(args[0], one), builder.shl(args[1], rest))
        west = builder.or_(builder.shl(args[0], one), builder.lshr(args[1], rest))
        return builder.select(builder.icmp_signed("==", args[2], args[2].type(1)), east, west)

    return own(own, own, types.int64), emit


def _rule(table: int) -> Any:
    """Return an intrinsic of eight neighbours that gives the pixels which stay."""

    @intrinsic
    def stays(_: Any, around: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            near = cgutils.unpack_tuple(builder, args[0])

            @functools.cache  # Equal parts of the table are worked out once.
            def formula(part: int, count: int) -> Any:
                if not count:
                    return near[0].type(part - 1)
                half = 1 << count - 1
                off = formula(part & ~(-1 << half), count - 1)
                on = formula(part >> half, count - 1)
                return builder.xor(off, builder.and_(builder.xor(off, on), near[count - 1]))

            return formula(table, len(near))

        return around.dtype(around), emit

    return stays


_FIRST, _SECOND, _THIRD, _FOURTH = map(_rule, THINNING)


@jit.helper
def _row(words: np.ndarray, at: int, column: int) -> tuple[Any, Any, Any]:
    """Return the pixels to the east, those at a place, and those to the west."""
    jit.inline()
    own = load(words, at)
    return _moved(own, load(words, at + column), 1), own, _moved(own, load(words, at - column), -1)


@jit.helper
def _thinned(words: np.ndarray, at: int, column: int, rule: int) -> Any:
    jit.inline()
    up = _row(words, at - 1, column)
    (east, own, west) = _row(words, at, column)
    down = _row(words, at + 1, column)
    around = (east, up[0], up[1], up[2], west, down[2], down[1], down[0])
    if rule < 2:
        return both(own, _SECOND(around) if rule & 1 else _FIRST(around))
    return both(own, _FOURTH(around) if rule & 1 else _THIRD(around))


def passes(
    words: np.ndarray,
    results: np.ndarray,
    due: np.ndarray,
    listed: np.ndarray,
    state: np.ndarray,
    tall: int,
    rule: int,
    last: int,
    most: int,
) -> None:
    """Take passes over about `most` tiles. `state` has the pass's number and the list's length.

    A tile is listed until the pass that it is `due`. One that is blank has 0, and one at rest -1.
    """
    number = state[0]
    count = state[1]
    while count and number < last and most > 0:
        for entry in range(count):
            at = listed[np.uint64(entry)] * TILE_ROWS
            found = _thinned(words, at, tall * TILE_ROWS, rule + (number & 1))
            store(results, entry * TILE_ROWS, found)
        number = number + 1
        most = most - count
        longer = count
        for entry in range(count):
            tile = listed[np.uint64(entry)]
            found = load(results, entry * TILE_ROWS)
            if not unequal(found, load(words, tile * TILE_ROWS)):
                continue
            store(words, tile * TILE_ROWS, found)
            if not unequal(found, splat(words, 0)):
                due[np.uint64(tile)] = 0
            for middle in (tile - tall, tile, tile + tall):
                for other in (middle - 1, middle, middle + 1):
                    known = due[np.uint64(other)]
                    listed[np.uint64(longer)] = other
                    longer += known < 0
                    due[np.uint64(other)] = number + 2 if known else 0
        count = 0
        for entry in range(longer):
            tile = listed[np.uint64(entry)]
            known = due[np.uint64(tile)]
            listed[np.uint64(count)] = tile
            count += known > number
            due[np.uint64(tile)] = -1 if 0 < known <= number else known
    state[0] = number
    state[1] = count
