"""The flood by a binary heap, whose moves decide between equal markers as scikit-image's do.

The root is entry 1, so that two children lie side by side. For each parent, `goes_right` says
whether its right child comes before its left. The way down from the root is read off those bytes,
which stay in the cache, so the entries along it are fetched all at once and not one after another.
A pixel costs the logarithm of the heap's size.
"""

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from gpumorph.backend.cpu.kernels import jit
from gpumorph.backend.cpu.kernels.aliases import (
    Builder,
    Context,
    Lowering,
    Signature,
    Typing,
    Value,
    Values,
)
from gpumorph.backend.cpu.kernels.lanes import prefetch
from gpumorph.backend.cpu.kernels.watershed.constants import (
    AGE,
    ENTRY,
    ENTRY_LEVEL,
    ENTRY_TAG,
    HEAP_SIZE,
    HIGHEST_LEVEL,
    LOWER_HALF,
    SEEDS_LEFT,
    WALL,
)

_U = np.uint64
_ROOT = 1
_DEPTH_AHEAD = 3  # An entry at this depth has its neighbours fetched, some pops before its turn.
_LAST_OF_ALL = (WALL, 0)  # an entry that stands in for a missing right child

Entry = tuple[int, int]  # a level and a tag


@intrinsic
def _is_before(_: Typing, entry: types.UniTuple, other: types.UniTuple) -> Lowering:
    """Compare two entries by level and then by age, as numbers of 128 bits. Cells do not count."""

    def emit(context: Context, builder: Builder, signature: Signature, args: Values) -> Value:
        wide = ir.IntType(128)

        def joined(words: Value) -> Value:
            level = builder.zext(builder.extract_value(words, ENTRY_LEVEL), wide)
            tag = builder.zext(builder.extract_value(words, ENTRY_TAG), wide)
            return builder.or_(builder.shl(level, wide(64)), tag)

        # With the highest cell in place of its own, the first cannot win by its cell.
        first = builder.or_(joined(args[0]), wide(LOWER_HALF))
        return builder.icmp_signed("<", first, joined(args[1]))

    pair = types.UniTuple(types.int64, ENTRY)
    return types.boolean(pair, pair), emit


@jit.helper
def _read(heap: np.ndarray, at: int) -> Entry:
    jit.inline()
    return heap[_U(ENTRY * at + ENTRY_LEVEL)], heap[_U(ENTRY * at + ENTRY_TAG)]


@jit.helper
def _write(heap: np.ndarray, goes_right: np.ndarray, at: int, entry: Entry) -> None:
    """Store an entry, and note whether it or its sibling now comes first."""
    jit.inline()
    heap[_U(ENTRY * at + ENTRY_LEVEL)], heap[_U(ENTRY * at + ENTRY_TAG)] = entry
    goes_right[_U(at >> 1)] = _is_before(_read(heap, at | 1), _read(heap, at & ~1))


@jit.helper
def _push(heap: np.ndarray, goes_right: np.ndarray, at: int, entry: Entry) -> None:
    """Add an entry to a heap whose first unused place is `at`."""
    jit.inline()
    _write(heap, goes_right, at + 1, _LAST_OF_ALL)
    while at > _ROOT and _is_before(entry, _read(heap, at >> 1)):
        _write(heap, goes_right, at, _read(heap, at >> 1))
        at >>= 1
    _write(heap, goes_right, at, entry)


@jit.helper
def _pop(heap: np.ndarray, goes_right: np.ndarray, size: int) -> None:
    """Remove the root. The last entry sinks from there, past the entries that come before it."""
    jit.inline()
    last = _read(heap, size)
    _write(heap, goes_right, size, _LAST_OF_ALL)
    at = _ROOT
    while 2 * at < size:
        child = 2 * at + goes_right[_U(at)]
        entry = _read(heap, child)
        if not _is_before(entry, last):
            break
        _write(heap, goes_right, at, entry)
        at = child
    _write(heap, goes_right, at, last)


@jit.helper
def _fetch_ahead(
    table: np.ndarray, offsets: np.ndarray, heap: np.ndarray, goes_right: np.ndarray, size: int
) -> None:
    """Start fetching the neighbours of an entry that the next pop moves up near the root."""
    jit.inline()
    if size >> (_DEPTH_AHEAD + 1) == 0:
        return
    at = _ROOT
    for _ in range(_DEPTH_AHEAD):
        at = 2 * at + goes_right[_U(at)]
    cell = heap[_U(ENTRY * at + ENTRY_TAG)] & LOWER_HALF
    for offset in offsets:
        prefetch(table, cell + offset)


def serve(
    table: np.ndarray,
    offsets: np.ndarray,
    seeds: np.ndarray,
    seed_levels: np.ndarray,
    heap: np.ndarray,
    goes_right: np.ndarray,
    state: np.ndarray,
    most: int,
) -> bool:
    """Serve up to `most` cells, and tell whether the last marker has been among them.

    table: a word for each cell, as `constants` describes them.
    offsets: from a cell to its neighbours, in the order in which it reaches them.
    seeds, seed_levels: the markers' cells and their levels. All markers have the age 0.
    state: lets the next call go on where this one stops. At first only `SEEDS_LEFT` is set.
    """
    size = state[HEAP_SIZE]
    age = state[AGE]
    seeds_left = state[SEEDS_LEFT]

    while size < seeds_left and most > 0:  # Only at the start does the heap lack some markers.
        _push(heap, goes_right, size + 1, (seed_levels[size], seeds[size]))
        size += 1
        most -= 1

    while seeds_left and most > 0:
        level, tag = _read(heap, _ROOT)
        cell = tag & LOWER_HALF
        is_seed = tag == cell
        seeds_left -= is_seed
        _fetch_ahead(table, offsets, heap, goes_right, size)
        _pop(heap, goes_right, size)
        size -= 1
        most -= 1

        word = table[_U(cell)]
        for offset in offsets:
            neighbour = cell + offset
            own_level = table[_U(neighbour)]
            if own_level <= HIGHEST_LEVEL:
                table[_U(neighbour)] = word
                size += 1
                age += 1
                _push(heap, goes_right, size, (max(own_level, level), age << 32 | neighbour))

    state[HEAP_SIZE] = size
    state[AGE] = age
    state[SEEDS_LEFT] = seeds_left
    return seeds_left == 0
