"""The flood by a radix queue, which serves equal levels in the order of their arrival.

This is the radix heap of Ahuja, Mehlhorn, Orlin and Tarjan, with lists that keep their order. An
entry waits in the bucket for the highest digit in which its level differs from the level being
served. It moves down through at most `PLACES` buckets, so the time is linear in the cells.

`state` and `pool` hold the queue, as `constants` describes them.
"""

import numpy as np

from gpumorph.backend.cpu.kernels import jit
from gpumorph.backend.cpu.kernels.bits import leading_zeros, trailing_zeros
from gpumorph.backend.cpu.kernels.lanes import prefetch
from gpumorph.backend.cpu.kernels.watershed.constants import (
    BUCKET,
    BUCKETS,
    CHUNK,
    DIGIT_BITS,
    DIGITS,
    END,
    ENTRY,
    ENTRY_LEVEL,
    ENTRY_TAG,
    FIRST,
    FREE_CHUNK,
    HIGHEST_LEVEL,
    IS_CONTESTED,
    LAST_LEVEL,
    LEAST,
    LIST_END,
    LOWER_HALF,
    MASKS,
    MOST,
    NEXT_ENTRY,
    PLACES,
    POOL_USED,
    RUN,
    RUN_PARENT,
    STAMPS,
)

_U = np.uint64
_SIGN = -(2**63)
_LINK = CHUNK - ENTRY  # the word of a chunk that holds the next chunk
_NO_RUN = -1


@jit.helper
def _take_chunk(state: np.ndarray, pool: np.ndarray) -> int:
    jit.inline()
    chunk = state[FREE_CHUNK]
    if chunk:
        state[FREE_CHUNK] = pool[_U(chunk)]
        return chunk
    state[POOL_USED] += CHUNK  # Chunk 0 is never used, since 0 stands for none.
    return state[POOL_USED]


@jit.helper
def _free_chunk(state: np.ndarray, pool: np.ndarray, within: int) -> None:
    jit.inline()
    chunk = within & -CHUNK
    pool[_U(chunk)] = state[FREE_CHUNK]
    state[FREE_CHUNK] = chunk


@jit.helper
def _push(state: np.ndarray, pool: np.ndarray, last_level: int, level: int, tag: int) -> None:
    """Add an entry at the end of its bucket."""
    jit.inline()
    highest_difference = 63 - leading_zeros((level ^ last_level) | 1)
    place = np.int64(_U(highest_difference) // _U(DIGIT_BITS))
    digit = ((level ^ _SIGN) >> (DIGIT_BITS * place)) & (DIGITS - 1)
    bucket = BUCKETS + (place * DIGITS + digit) * BUCKET

    end = state[_U(bucket + END)]
    if end:
        state[_U(bucket + LEAST)] = min(state[_U(bucket + LEAST)], level)
        state[_U(bucket + MOST)] = max(state[_U(bucket + MOST)], level)
    else:
        end = _take_chunk(state, pool)
        state[_U(bucket + FIRST)] = end
        state[_U(bucket + LEAST)] = level
        state[_U(bucket + MOST)] = level
        state[_U(MASKS + place)] |= 1 << digit

    pool[_U(end + ENTRY_LEVEL)] = level
    pool[_U(end + ENTRY_TAG)] = tag
    end += ENTRY
    if end & (CHUNK - 1) == _LINK:
        fresh = _take_chunk(state, pool)
        pool[_U(end)] = fresh
        end = fresh
    state[_U(bucket + END)] = end


@jit.helper
def _after(state: np.ndarray, pool: np.ndarray, at: int, end: int) -> int:
    """Return the place of a list's next entry, and free each chunk that is done with."""
    jit.inline()
    at += ENTRY
    if at & (CHUNK - 1) == _LINK:
        following = pool[_U(at)]
        _free_chunk(state, pool, at)
        at = following
    if at == end:
        _free_chunk(state, pool, at)
    return at


@jit.helper
def _fetch_neighbours(
    table: np.ndarray, offsets: np.ndarray, pool: np.ndarray, chunk: int, end: int
) -> None:
    """Start fetching the neighbours of a chunk's cells, which may lie all over the image."""
    jit.inline()
    stop = end if end & -CHUNK == chunk else chunk + _LINK
    for at in range(chunk, stop, ENTRY):
        cell = pool[_U(at + ENTRY_TAG)] & LOWER_HALF
        for offset in offsets:
            prefetch(table, cell + offset)


@jit.helper
def _lowest_list(
    table: np.ndarray, offsets: np.ndarray, state: np.ndarray, pool: np.ndarray
) -> tuple[int, int]:
    """Take all entries of the lowest level out of the queue, and return their list's two ends.

    The ends are equal if the queue is empty.
    """
    jit.inline()
    while True:
        place = 0
        while state[_U(MASKS + place)] == 0:
            place += 1
            if place == PLACES:
                return 0, 0
        digit = trailing_zeros(state[_U(MASKS + place)])
        state[_U(MASKS + place)] ^= 1 << digit

        bucket = BUCKETS + (place * DIGITS + digit) * BUCKET
        at = state[_U(bucket + FIRST)]
        end = state[_U(bucket + END)]
        least = state[_U(bucket + LEAST)]
        state[_U(bucket + END)] = 0
        state[LAST_LEVEL] = least
        if least == state[_U(bucket + MOST)]:
            return at, end

        # The bucket has several levels, so share its entries among the buckets of lower digits.
        is_due_soon = end & -CHUNK == at
        if is_due_soon:
            _fetch_neighbours(table, offsets, pool, at, end)
        while at != end:
            _push(state, pool, least, pool[_U(at + ENTRY_LEVEL)], pool[_U(at + ENTRY_TAG)])
            at = _after(state, pool, at, end)


def start(
    table: np.ndarray,
    offsets: np.ndarray,
    cells: np.ndarray,
    levels: np.ndarray,
    state: np.ndarray,
    pool: np.ndarray,
) -> None:
    """Push labelled cells in their order, but for those that have no free neighbour."""
    state[LAST_LEVEL] = _SIGN
    state[RUN_PARENT] = _NO_RUN
    for number in range(len(cells)):
        cell = cells[number]
        lowest = table[_U(cell)]
        for offset in offsets:
            lowest = min(lowest, table[_U(cell + offset)])
        if lowest <= HIGHEST_LEVEL:
            _push(state, pool, _SIGN, levels[number], cell)


def serve(
    table: np.ndarray, offsets: np.ndarray, state: np.ndarray, pool: np.ndarray, most: int
) -> bool:
    """Serve up to `most` cells, and tell whether the queue is empty.

    table: a word for each cell.
    offsets: from a cell to its neighbours, in the order in which it reaches them.

    A run is all the entries of one level that one earlier run has pushed, and the markers of one
    level are a run too. `IS_CONTESTED` is set once two labels of a run have reached the same cell.
    """
    at = state[NEXT_ENTRY]
    end = state[LIST_END]
    level = state[LAST_LEVEL]
    run = state[RUN]
    parent = state[RUN_PARENT]
    is_contested = False
    is_empty = False

    for _ in range(most):
        if at == end:
            at, end = _lowest_list(table, offsets, state, pool)
            if at == end:
                is_empty = True
                break
            level = state[LAST_LEVEL]
            parent = _NO_RUN
        if at & (CHUNK - 1) == 0:
            _fetch_neighbours(table, offsets, pool, at, end)

        tag = pool[_U(at + ENTRY_TAG)]
        at = _after(state, pool, at, end)
        run += tag >> 32 != parent
        parent = tag >> 32
        cell = tag & LOWER_HALF
        word = HIGHEST_LEVEL | (run & (STAMPS - 1)) << 32 | table[_U(cell)] & LOWER_HALF

        for offset in offsets:
            neighbour = cell + offset
            other = table[_U(neighbour)]
            if other <= HIGHEST_LEVEL:
                table[_U(neighbour)] = word
                _push(state, pool, level, max(other, level), run << 32 | neighbour)
            else:
                differs_in_the_label_alone = _U((other ^ word) - 1) < _U(LOWER_HALF)
                is_contested |= bool(differs_in_the_label_alone)

    state[NEXT_ENTRY] = at
    state[LIST_END] = end
    state[RUN] = run
    state[RUN_PARENT] = parent
    state[IS_CONTESTED] |= is_contested
    return is_empty
