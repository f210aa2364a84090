"""The kernels of `gpumorph.backend.cpu.geodesic.queue`, which explains them."""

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


@jit.helper
def _push(pool: np.ndarray, key: int, place: int) -> None:
    """`key` is counted from the lowest, as an unsigned number."""
    level = (63 - leading_zeros((key ^ pool[LAST]) | 1)) // DIGIT_BITS
    digit = key >> DIGIT_BITS * level & DIGITS - 1
    bucket = np.uint64(BUCKETS + level * DIGITS + digit)
    chunk = pool[bucket]
    if chunk == 0 or pool[np.uint64(chunk + 1)] == CHUNK:
        fresh = pool[FREE]
        if fresh:
            pool[FREE] = pool[fresh]
        else:
            fresh = pool[USED]
            pool[USED] += CHUNK
        pool[fresh] = chunk
        pool[fresh + 1] = 2
        pool[bucket] = chunk = fresh
        pool[MASKS + level] |= 1 << digit
    length = pool[np.uint64(chunk + 1)]
    pool[np.uint64(chunk + length)] = key
    pool[np.uint64(chunk + length + 1)] = place
    pool[np.uint64(chunk + 1)] = length + 2


@jit.helper
def _open_next_bucket(pool: np.ndarray) -> bool:
    """Make the lowest bucket the current list, unless all are empty."""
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
    lowest = pool[chunk + 2]
    if pool[chunk] == 0 and pool[chunk + 1] == 4:  # A lone entry needs no sorting.
        pool[LEVEL] = 0
    else:
        lowest &= -1 << DIGIT_BITS * level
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
    """Lower each cell by its neighbours, and queue those that change. Return where to go on."""
    jit.compact()
    n = lanes(keys)
    sign = lowest_key(keys)
    while x < end and pool[USED] < full:
        new = old = load(keys, x)
        for neighbour in range(len(offsets)):
            new = lower(new, load(keys, x + offsets[neighbour]))
        new = higher(new, load(floors, x))
        changed = above(old, new)
        if changed:
            store(keys, x, new)
        while changed:
            place = x + trailing_zeros(changed)
            _push(pool, (keys[place] ^ sign) & ~(sign << 1), place)
            changed ^= 1 << place - x
        x += n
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
    """Serve about `most` entries, changing only cells from `begin` to `end`. True when done."""
    jit.compact()
    sign = lowest_key(keys)  # Flipping it, unlike adding it, cannot overflow.
    while most > 0 and pool[USED] < full:
        if pool[CURRENT] == 0 and not _open_next_bucket(pool):
            return True
        chunk = pool[CURRENT]
        ready = pool[LEVEL] == 0
        for entry in range(chunk + 2, chunk + pool[chunk + 1], 2):
            counted = pool[np.uint64(entry)]
            place = pool[np.uint64(entry + 1)]
            key = keys.dtype.type(counted ^ sign)
            most -= 1
            if not ready:
                _push(pool, counted, place)
            # If it has fallen since, it was served then.
            while ready and keys[np.uint64(place)] == key:
                lowered = 0
                last = place
                level = key
                for neighbour in range(len(offsets)):
                    other = place - offsets[neighbour]
                    new = max(key, floors[np.uint64(other)])
                    if new < keys[np.uint64(other)] and begin <= other < end:
                        keys[np.uint64(other)] = new
                        if lowered:
                            _push(pool, (level ^ sign) & ~(sign << 1), last)
                        lowered = lowered + 1
                        last = other
                        level = new
                # Along a corridor, the one next cell is served without passing through the queue.
                if lowered != 1 or level != key or most <= 0:
                    if lowered:
                        _push(pool, (level ^ sign) & ~(sign << 1), last)
                    break
                place = last
                most = most - 1
        pool[CURRENT], pool[chunk], pool[FREE] = pool[chunk], pool[FREE], chunk
    return False
