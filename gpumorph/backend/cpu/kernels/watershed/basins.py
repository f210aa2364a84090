"""The kernels of `gpumorph.backend.cpu.watershed.basins`, which describes their arguments.

Each takes the images a word of 64 pixels at a time, and an item is `BLOCK` pixels.
"""

import numpy as np

from gpumorph.backend.cpu.kernels import jit
from gpumorph.backend.cpu.kernels.aliases import Record, Vec
from gpumorph.backend.cpu.kernels.arithmetic import Codec, add, encode, higher, lower
from gpumorph.backend.cpu.kernels.bits import above, blend, unequal
from gpumorph.backend.cpu.kernels.constants import BLOCK
from gpumorph.backend.cpu.kernels.lanes import claim, lowest_key
from gpumorph.backend.cpu.kernels.watershed.constants import WORD
from gpumorph.backend.cpu.kernels.watershed.wide import load_wide, splat_wide, store_wide

_U = np.uint64  # An unsigned index spares Numba's test for a negative one.


@jit.helper
def _load(image: np.ndarray, at: int) -> Vec:
    """Load a word of pixels from anywhere. Those beyond the image are 0.

    This branches, so a mask to blend by must be read afterwards. Without AVX-512, LLVM takes apart
    a mask that it has to carry across a branch.
    """
    jit.inline()
    return load_wide(image, at, not 0 <= at <= len(image) - WORD)


@jit.helper
def _store(image: np.ndarray, at: int, pixels: Vec) -> None:
    jit.inline()
    store_wide(image, at, pixels, at + WORD > len(image))


@jit.helper
def _starts(item: int, size: int) -> range:
    """Return the first pixel of each word in an item."""
    jit.inline()
    return range(item * BLOCK, min((item + 1) * BLOCK, size), WORD)


def pack_nonzero(
    image: np.ndarray,
    words: np.ndarray,
    scratch: np.ndarray,
    counter: np.ndarray,
    items: int,
    most: int,
) -> None:
    """Write a bit for each pixel that is not 0."""
    jit.compact()
    for _ in range(most):
        item = claim(counter)
        if item >= items:
            return
        for at in _starts(item, len(image)):
            words[_U(at // WORD)] = unequal(_load(image, at), splat_wide(image, 0))


@jit.helper
def _link_within(sources: np.ndarray, count: int, gaps: np.ndarray, begin: int, end: int) -> None:
    """Give the pixels in a range of whole words all the neighbours that lie within the image."""
    jit.compact()
    sources[begin // WORD * count : end // WORD * count] = -1
    for gap in gaps:
        for start in range(begin // gap.period * gap.period + gap.first, end, gap.period):
            at = max(start, begin)
            stop = min(start + gap.length, end)
            while at < stop:
                cleared = min(stop - at, WORD - at % WORD)
                bits = ~(-2 << (cleared - 1)) << (at % WORD)
                sources[_U(at // WORD * count + gap.neighbour)] &= ~bits
                at += cleared


@jit.helper
def _levels_at(levels: np.ndarray, at: int, job: Record) -> Vec:
    """Return a word of keys that order like the levels."""
    jit.inline()
    keys = encode(_load(levels, at), Codec(job.magnitude, job.flip, 0))
    # Negative floats move up by one key, so that -0.0 ties with 0.0.
    return higher(keys, lower(add(keys, splat_wide(levels, job.is_float)), splat_wide(levels, 0)))


def find_highest(
    levels: np.ndarray,
    offsets: np.ndarray,
    gaps: np.ndarray,
    jobs: np.ndarray,
    unmarked: np.ndarray,
    sources: np.ndarray,
    on_plateau: np.ndarray,
    scratch: np.ndarray,
    counter: np.ndarray,
    items: int,
    most: int,
) -> None:
    """Make each unmarked pixel's highest neighbours its sources."""
    jit.compact()
    job = jobs[0]
    count = len(offsets)
    lowest = splat_wide(levels, lowest_key(levels))
    for _ in range(most):
        item = claim(counter)
        if item >= items:
            return
        end = min((item + 1) * BLOCK, len(unmarked) * WORD)
        _link_within(sources, count, gaps, item * BLOCK, end)

        for at in _starts(item, len(levels)):
            word = at // WORD
            own_sources = sources[_U(word * count) :]
            highest = lowest
            for number in range(count):
                theirs = _levels_at(levels, at + offsets[number], job)
                own_sources[number] &= unmarked[_U(word)]
                highest = blend(own_sources[number], higher(highest, theirs), highest)
            for number in range(count):
                theirs = _levels_at(levels, at + offsets[number], job)
                own_sources[number] &= ~unequal(theirs, highest)
            lies_below = above(highest, _levels_at(levels, at, job))
            on_plateau[_U(word)] = unmarked[_U(word)] & ~lies_below


def start_steps(
    steps: np.ndarray,
    inside: np.ndarray,
    on_plateau: np.ndarray,
    scratch: np.ndarray,
    counter: np.ndarray,
    items: int,
    most: int,
) -> None:
    """Make the pixels on plateaus free, and those outside walls. The others have 0 steps."""
    jit.compact()
    wall = splat_wide(steps, ~lowest_key(steps))
    free = splat_wide(steps, ~lowest_key(steps) - 1)
    for _ in range(most):
        item = claim(counter)
        if item >= items:
            return
        for at in _starts(item, len(steps)):
            word = _U(at // WORD)
            if_inside = blend(on_plateau[word], free, splat_wide(steps, 0))
            _store(steps, at, blend(inside[word], if_inside, wall))


def keep_nearest(
    steps: np.ndarray,
    offsets: np.ndarray,
    sources: np.ndarray,
    unmarked: np.ndarray,
    scratch: np.ndarray,
    counter: np.ndarray,
    items: int,
    most: int,
) -> None:
    """Keep only the sources with the fewest steps. Drop all pixels that have not been reached."""
    jit.compact()
    count = len(offsets)
    free = splat_wide(steps, ~lowest_key(steps) - 1)
    for _ in range(most):
        item = claim(counter)
        if item >= items:
            return
        for at in _starts(item, len(steps)):
            word = at // WORD
            own_sources = sources[_U(word * count) :]
            if not unmarked[_U(word)]:
                continue
            fewest = free
            for number in range(count):
                theirs = _load(steps, at + offsets[number])
                fewest = blend(own_sources[number], lower(fewest, theirs), fewest)
            has_reached_source = above(free, fewest)
            for number in range(count):
                theirs = _load(steps, at + offsets[number])
                own_sources[number] &= has_reached_source & ~unequal(theirs, fewest)
            unmarked[_U(word)] &= above(free, _load(steps, at))


def start_labels(
    labels: np.ndarray,
    markers: np.ndarray,
    inside: np.ndarray,
    unmarked: np.ndarray,
    highest: int,
    scratch: np.ndarray,
    counter: np.ndarray,
    items: int,
    most: int,
) -> None:
    """Copy the markers that lie inside, and give the unmarked pixels the highest label."""
    jit.compact()
    for _ in range(most):
        item = claim(counter)
        if item >= items:
            return
        for at in _starts(item, len(labels)):
            word = _U(at // WORD)
            given = _load(markers, at)
            given = blend(inside[word], given, splat_wide(labels, 0))
            _store(labels, at, blend(unmarked[word], splat_wide(labels, highest), given))
