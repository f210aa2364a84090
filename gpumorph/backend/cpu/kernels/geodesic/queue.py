"""The kernels of `gpumorph.backend.cpu.geodesic.queue`, which explains the method.

This is Vincent's reconstruction by a queue, with a radix heap as the queue. An entry moves down
through at most `LEVELS` buckets, so the time is linear in the cells times their neighbours.

An entry is a priority and the place of a cell. `gpumorph.backend.cpu.kernels.constants` describes
the layout of the pool.
"""

import numpy as np

from gpumorph.backend.cpu.kernels import jit
from gpumorph.backend.cpu.kernels.arithmetic import higher, lower
from gpumorph.backend.cpu.kernels.bits import above, leading_zeros, trailing_zeros
from gpumorph.backend.cpu.kernels.constants import (
    BUCKETS,
    CHUNK,
    CURRENT,
    DIGIT_BITS,
    DIGITS,
    FREE,
    LAST,
    LEVEL,
    LEVELS,
    MASKS,
    USED,
)
from gpumorph.backend.cpu.kernels.lanes import lanes, load, lowest_key, store

# The header of a chunk: the next chunk of its list or 0, and its length with the header included
_NEXT, _LENGTH, _HEADER = range(3)
# The fields of an entry, and their number
_PRIORITY, _PLACE, _ENTRY = range(3)


@jit.helper
def _priority(key: int, sign: int) -> int:
    """Return a key as an unsigned number, counted from the lowest key, which is `sign`.

    Flipping the sign bit, unlike subtracting the lowest key, cannot overflow.
    """
    jit.inline()
    return (key ^ sign) & ~(sign << 1)


@jit.helper
def _push(pool: np.ndarray, priority: int, place: int) -> None:
    """Add an entry to the bucket for the highest digit in which it differs from the last served."""
    highest_difference = 63 - leading_zeros((priority ^ pool[LAST]) | 1)
    level = highest_difference // DIGIT_BITS
    digit = (priority >> (DIGIT_BITS * level)) & (DIGITS - 1)
    bucket = np.uint64(BUCKETS + level * DIGITS + digit)

    # If the bucket is empty or its first chunk is full, put a fresh chunk at the front of its list.
    chunk = pool[bucket]
    if chunk == 0 or pool[np.uint64(chunk + _LENGTH)] == CHUNK:
        fresh = pool[FREE]
        if fresh:
            pool[FREE] = pool[fresh + _NEXT]
        else:
            fresh = pool[USED]
            pool[USED] += CHUNK
        pool[fresh + _NEXT] = chunk
        pool[fresh + _LENGTH] = _HEADER
        pool[bucket] = fresh
        chunk = fresh
        pool[MASKS + level] |= 1 << digit

    length = pool[np.uint64(chunk + _LENGTH)]
    pool[np.uint64(chunk + length + _PRIORITY)] = priority
    pool[np.uint64(chunk + length + _PLACE)] = place
    pool[np.uint64(chunk + _LENGTH)] = length + _ENTRY


@jit.helper
def _open_next_bucket(pool: np.ndarray) -> bool:
    """Make the lowest bucket the current list. Return False if all buckets are empty."""
    jit.inline()
    level = 0
    while pool[MASKS + level] == 0:
        level += 1
        if level == LEVELS:
            return False

    digit = trailing_zeros(pool[MASKS + level])
    pool[MASKS + level] ^= 1 << digit
    chunk = pool[BUCKETS + level * DIGITS + digit]
    pool[BUCKETS + level * DIGITS + digit] = 0
    pool[CURRENT] = chunk
    pool[LEVEL] = level

    lowest = pool[chunk + _HEADER + _PRIORITY]
    if pool[chunk + _NEXT] == 0 and pool[chunk + _LENGTH] == _HEADER + _ENTRY:
        pool[LEVEL] = 0  # A lone entry needs no sorting, and is served at once.
    else:
        lowest &= -1 << (DIGIT_BITS * level)  # the least priority that the bucket could hold
    pool[LAST] = lowest
    return True


def seed(
    keys: np.ndarray,
    floors: np.ndarray,
    offsets: np.ndarray,
    pool: np.ndarray,
    full: int,
    x: int,
    end: int,
) -> int:
    """Lower each cell from `x` to `end` by its neighbours, and queue the cells that fall.

    The kernel stops early if the pool is used up to `full`. Return the cell at which to go on.
    """
    jit.compact()
    lane_count = lanes(keys)
    sign = lowest_key(keys)
    while x < end and pool[USED] < full:
        old = load(keys, x)
        new = old
        for neighbour in range(len(offsets)):
            new = lower(new, load(keys, x + offsets[neighbour]))
        new = higher(new, load(floors, x))

        fallen = above(old, new)
        if fallen:
            store(keys, x, new)
        while fallen:
            place = x + trailing_zeros(fallen)
            _push(pool, _priority(keys[place], sign), place)
            fallen ^= 1 << (place - x)
        x += lane_count
    return x


def serve(
    keys: np.ndarray,
    floors: np.ndarray,
    offsets: np.ndarray,
    pool: np.ndarray,
    full: int,
    begin: int,
    end: int,
    most: int,
) -> bool:
    """Serve about `most` entries, and change only the cells from `begin` to `end`.

    Return True if the queue is empty. The kernel stops early if the pool is used up to `full`.
    """
    jit.compact()
    sign = lowest_key(keys)
    while most > 0 and pool[USED] < full:
        if pool[CURRENT] == 0 and not _open_next_bucket(pool):
            return True

        # The entries of a bucket at level 0 are equal. Any others are sorted into lower buckets.
        chunk = pool[CURRENT]
        is_sorted = pool[LEVEL] == 0
        for entry in range(chunk + _HEADER, chunk + pool[chunk + _LENGTH], _ENTRY):
            priority = pool[np.uint64(entry + _PRIORITY)]
            place = pool[np.uint64(entry + _PLACE)]
            key = keys.dtype.type(priority ^ sign)
            most -= 1
            if not is_sorted:
                _push(pool, priority, place)

            # A cell that has fallen further since it was queued has been served at its lower key.
            while is_sorted and keys[np.uint64(place)] == key:
                # Lower the neighbours. Queue all that fall, but hold the latest one back.
                lowered = 0
                held_place = place
                held_key = key
                for neighbour in range(len(offsets)):
                    other = place - offsets[neighbour]
                    new = max(key, floors[np.uint64(other)])
                    if new < keys[np.uint64(other)] and begin <= other < end:
                        keys[np.uint64(other)] = new
                        if lowered:
                            _push(pool, _priority(held_key, sign), held_place)
                        lowered += 1
                        held_place = other
                        held_key = new

                # Along a corridor, the one next cell is served without passing through the queue.
                if lowered != 1 or held_key != key or most <= 0:
                    if lowered:
                        _push(pool, _priority(held_key, sign), held_place)
                    break
                place = held_place
                most -= 1

        # Move the chunk from the current list to the free list.
        next_chunk = pool[chunk + _NEXT]
        first_free = pool[FREE]
        pool[CURRENT] = next_chunk
        pool[chunk + _NEXT] = first_free
        pool[FREE] = chunk
    return False
