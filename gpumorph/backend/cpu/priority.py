"""Settling a field with a queue that serves the lowest key first, so each cell falls only once.

The queue is a radix heap: an entry's bucket is its highest digit that differs from the key last
served. That is near linear for keys of any width, with no sort and no comparison of entries.
Buckets are lists of chunks in one pool, which holds all the state, so that the kernel can return
for a larger pool or for Ctrl-C and then go on.
"""

import numpy as np

from gpumorph.backend.cpu import jit, threads
from gpumorph.backend.cpu.arithmetic import higher, lower
from gpumorph.backend.cpu.bits import above, leading_zeros, trailing_zeros
from gpumorph.backend.cpu.field import Field
from gpumorph.backend.cpu.lanes import lanes, load, lowest_key, store

_DIGIT_BITS, _DIGITS, _LEVELS = 6, 64, 11
# The pool starts with the end of its used part, the free chunks, the list being served and its
# level, and the last key. Then come a mask of the used buckets of each level, and the buckets.
_USED, _FREE, _CURRENT, _LEVEL, _LAST, _MASKS = range(6)
_BUCKETS = _MASKS + _LEVELS
_CHUNKS = _BUCKETS + _LEVELS * _DIGITS
# A chunk has the next chunk and its own length, then pairs of key and place.
_CHUNK = 64
_WORK_PER_CALL = 2**25


def settle(field: Field, band: tuple[int, int], unsettled: list[tuple[int, int]]) -> None:
    """Make a band stable, given the ranges in which a cell can still be lowered by a neighbour."""
    width, offsets = field.keys.itemsize, field.offsets
    # Enough for one chunk's or one vector's entries to start a new chunk each.
    reserve = _CHUNK * (min(_LEVELS * _DIGITS, _CHUNK * max(len(offsets), 1)) + len(offsets) + 4)
    pool = np.empty(_CHUNKS + 2 * reserve, np.int64)
    pool[:_CHUNKS] = 0
    pool[_USED] = _CHUNKS

    def room() -> int:
        nonlocal pool
        threads.check_interrupt()
        if pool[_USED] >= len(pool) - reserve:
            larger = np.empty(2 * len(pool), np.int64)
            larger[: len(pool)] = pool
            pool = larger
        return len(pool) - reserve

    tables, most = (field.keys, field.floors, offsets), _WORK_PER_CALL // (len(offsets) + 1) + 1
    for begin, end in unsettled:
        while begin < end:
            full = room()
            begin = _seed.compiled(width)(*tables, pool, full, begin, min(end, begin + most))
    while True:
        full = room()
        if _serve.compiled(width)(*tables, pool, full, *band, most):
            return


@jit.helper
def _push(pool: np.ndarray, key: int, place: int) -> None:
    """`key` is counted from the lowest, as an unsigned number."""
    level = (63 - leading_zeros((key ^ pool[_LAST]) | 1)) // _DIGIT_BITS
    digit = key >> _DIGIT_BITS * level & _DIGITS - 1
    bucket = np.uint64(_BUCKETS + level * _DIGITS + digit)
    chunk = pool[bucket]
    if chunk == 0 or pool[np.uint64(chunk + 1)] == _CHUNK:
        fresh = pool[_FREE]
        if fresh:
            pool[_FREE] = pool[fresh]
        else:
            fresh = pool[_USED]
            pool[_USED] += _CHUNK
        pool[fresh], pool[fresh + 1] = chunk, 2
        pool[bucket] = chunk = fresh
        pool[_MASKS + level] |= 1 << digit
    length = pool[np.uint64(chunk + 1)]
    pool[np.uint64(chunk + length)], pool[np.uint64(chunk + length + 1)] = key, place
    pool[np.uint64(chunk + 1)] = length + 2


@jit.kernel("out", "in", np.int64, np.int64, int, int, int)
def _seed(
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
    while x < end and pool[_USED] < full:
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


@jit.kernel("out", "in", np.int64, np.int64, int, int, int, int)
def _serve(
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
    while most > 0 and pool[_USED] < full:
        if pool[_CURRENT] == 0:
            level = 0
            while pool[_MASKS + level] == 0:
                level += 1
                if level == _LEVELS:
                    return True
            digit = trailing_zeros(pool[_MASKS + level])
            pool[_MASKS + level] ^= 1 << digit
            chunk = pool[_BUCKETS + level * _DIGITS + digit]
            pool[_BUCKETS + level * _DIGITS + digit] = 0
            pool[_CURRENT], pool[_LEVEL] = chunk, level
            lowest = pool[chunk + 2]
            if pool[chunk] == 0 and pool[chunk + 1] == 4:  # A lone entry needs no sorting.
                pool[_LEVEL] = 0
            else:
                lowest &= -1 << _DIGIT_BITS * level
            pool[_LAST] = lowest

        chunk, ready = pool[_CURRENT], pool[_LEVEL] == 0
        for entry in range(chunk + 2, chunk + pool[chunk + 1], 2):
            counted, place = pool[np.uint64(entry)], pool[np.uint64(entry + 1)]
            key = keys.dtype.type(counted ^ sign)
            most -= 1
            if not ready:
                _push(pool, counted, place)
            # If it has fallen since, it was served then.
            while ready and keys[np.uint64(place)] == key:
                lowered, last, level = 0, place, key
                for neighbour in range(len(offsets)):
                    other = place - offsets[neighbour]
                    new = max(key, floors[np.uint64(other)])
                    if new < keys[np.uint64(other)] and begin <= other < end:
                        keys[np.uint64(other)] = new
                        if lowered:
                            _push(pool, (level ^ sign) & ~(sign << 1), last)
                        lowered, last, level = lowered + 1, other, new
                # Along a corridor, the one next cell is served without passing through the queue.
                if lowered != 1 or level != key or most <= 0:
                    if lowered:
                        _push(pool, (level ^ sign) & ~(sign << 1), last)
                    break
                place, most = last, most - 1
        pool[_CURRENT], pool[chunk], pool[_FREE] = pool[chunk], pool[_FREE], chunk
    return False
