"""Packing an image into planes of bits, and painting an image from them. Both take linear time.

`gpumorph.backend.cpu.objects.select` explains the planes and describes the kernels' arguments.
For every 64 pixels, `words` has one word of each plane: INSIDE, EDGES and BEFORE. One spare group
of words comes before the first pixel's.
"""

from typing import Any, NamedTuple, TypeAlias

import numpy as np

from gpumorph.backend.cpu.kernels import jit
from gpumorph.backend.cpu.kernels.arithmetic import both, choose
from gpumorph.backend.cpu.kernels.bits import (
    above,
    bits_set,
    blend,
    funnel,
    trailing_zeros,
    unequal,
)
from gpumorph.backend.cpu.kernels.constants import (
    BEFORE,
    BLOCK,
    EDGES,
    INSIDE,
    PLANES,
    VALUES,
    ZEROS,
)
from gpumorph.backend.cpu.kernels.lanes import (
    claim,
    lanes,
    load,
    load_within,
    prefetch,
    splat,
    store,
    store_first,
)
from gpumorph.backend.cpu.kernels.objects.lookups import GROUP, paint_group

_Lanes: TypeAlias = Any  # a vector, whose type exists only while Numba compiles a kernel

_MANY_STARTS = 2  # of runs in a word, from which on a loop over them is the slower way
_VECTORS_AHEAD = 32  # of the image, that are prefetched


@jit.helper
def bits_below(bit: int) -> int:
    """Return a word whose bits below this one are set. The bit is from 0 to 63."""
    jit.inline()
    return ~(-1 << bit)


@jit.helper
def bits_up_to(bit: int) -> int:
    """Return a word whose bits up to and including this one are set. The bit is from 0 to 63."""
    jit.inline()
    return ~(-2 << bit)


@jit.helper
def word_at(words: np.ndarray, position: int, plane: int) -> int:
    """Return the word of a plane that holds a pixel."""
    jit.inline()
    return words[np.uint64(PLANES * ((position >> 6) + 1) + plane)]


@jit.helper
def bits_from(words: np.ndarray, position: int, plane: int) -> int:
    """Return the bits of 64 pixels, which may start just before the image or pass its end."""
    jit.inline()
    return funnel(word_at(words, position, plane), word_at(words, position + 64, plane), position)


@jit.helper
def runs_before(words: np.ndarray, position: int) -> int:
    """Count the runs that start before a pixel."""
    jit.inline()
    starts = word_at(words, position, INSIDE) & word_at(words, position, EDGES)
    return word_at(words, position, BEFORE) + bits_set(starts & bits_below(position & 63))


class _Reading(NamedTuple):
    """How the pixels of one dtype are told apart."""

    magnitude: _Lanes  # the bits that make a pixel non-zero
    infinity: _Lanes  # the highest magnitude that is not a NaN
    by_value: bool  # whether different values make different objects


@jit.helper
def _compare(image: np.ndarray, at: int, reading: _Reading, may_overhang: bool) -> tuple[int, int]:
    """Return two words for 64 pixels: which are non-zero, and which differ from the pixel before.

    The second word is 0 unless objects go by value. If they do, a NaN counts as zero.
    """
    jit.inline()
    lane_count = lanes(image)
    zero = splat(image, 0)
    nonzero = 0
    changes = 0
    for lane in range(0, 64, lane_count):
        x = min(at + lane, len(image)) if may_overhang else at + lane
        prefetch(image, x + _VECTORS_AHEAD * lane_count)
        pixels = load_within(image, x) if may_overhang else load(image, x)
        magnitudes = both(pixels, reading.magnitude)
        marks = unequal(magnitudes, zero)
        if reading.by_value:
            marks &= ~above(magnitudes, reading.infinity)
            previous = load_within(image, x - 1) if may_overhang else load(image, x - 1)
            changes |= unequal(pixels, previous) << lane
        nonzero |= marks << lane
    return nonzero, changes


def pack(
    image: np.ndarray,
    words: np.ndarray,
    jobs: np.ndarray,
    length: int,
    scratch: np.ndarray,
    counter: np.ndarray,
    items: int,
    most: int,
) -> None:
    """Write the planes INSIDE and EDGES of an image whose rows have this `length`.

    An item is a block of pixels. One bit beyond the image is written too, for the last run's end.
    """
    job = jobs[0]
    size = len(image)
    invert = -int(job.members == ZEROS)  # all bits, if the zeros make up the objects
    forced_edges = job.flows - 1  # all bits, if each pixel must be a run of its own
    by_value = job.members == VALUES
    reading = _Reading(splat(image, job.magnitude), splat(image, job.infinity), by_value)
    for _ in range(most):
        item = claim(counter)
        if item >= items:
            return

        next_row = (item * BLOCK + length - 1) // length * length  # where the next row starts
        carry = int(item > 0 and (image[item * BLOCK - 1] & job.magnitude) != 0)
        for at in range(item * BLOCK, min((item + 1) * BLOCK, size + 1), 64):
            if 0 < at <= size - 64:
                nonzero, edges = _compare(image, at, reading, False)
                inside = nonzero ^ invert
            else:
                nonzero, edges = _compare(image, at, reading, True)
                beyond_the_image = -1 << (size - at) if at + 64 > size else 0
                inside = (nonzero ^ invert) & ~beyond_the_image

            if not by_value:
                edges = nonzero ^ ((nonzero << 1) | carry)
                carry = (nonzero >> 63) & 1
            while next_row < at + 64:
                edges |= 1 << (next_row - at)
                next_row += length

            group = np.uint64(PLANES * ((at >> 6) + 1))
            words[group + np.uint64(INSIDE)] = inside
            words[group + np.uint64(EDGES)] = edges | forced_edges


def index(words: np.ndarray) -> int:
    """Clear the spare words at both ends, write the plane BEFORE, and return the number of runs."""
    jit.compact()
    last = len(words) - PLANES
    words[INSIDE] = 0
    words[EDGES] = 0
    words[last + INSIDE] = 0
    words[last + EDGES] = 0

    count = 0
    for group in range(0, len(words), PLANES):
        words[np.uint64(group + BEFORE)] = count
        starts = words[np.uint64(group + INSIDE)] & words[np.uint64(group + EDGES)]
        count += bits_set(starts)
    return count


@jit.helper
def _copy(image: np.ndarray, out: np.ndarray, begin: int, end: int, is_mask: int) -> None:
    """Copy a range of pixels. In a mask, any byte that is not 0 becomes 1."""
    jit.inline()
    lane_count = lanes(out)
    zero = splat(out, 0)
    for x in range(begin, end, lane_count):
        pixels = load(image, x) if x + lane_count <= end else load_within(image, x)
        if is_mask:
            pixels = choose(pixels, zero, zero, splat(out, 1))
        if x + lane_count <= end:
            store(out, x, pixels)
        else:
            store_first(out, x, pixels, end - x)


@jit.helper
def _value_of(runs: np.ndarray, values: np.ndarray, run: int) -> int:
    """Return the entry in `values` of a run's object or, if `values` is empty, its number."""
    jit.inline()
    number = runs[np.uint64(run)]
    return values[np.uint64(number - 1)] if len(values) else number


@jit.helper
def _number_by_groups(
    runs: np.ndarray, run: int, starts: int, inside: int, out: np.ndarray, at: int
) -> None:
    """Write the numbers of 64 pixels at a fixed cost. `run` is the first that starts among them."""
    jit.inline()
    for lane in range(0, 64, GROUP):
        current = run - 1 + bits_set(starts & bits_up_to(lane))
        paint_group(out, at + lane, runs, current, starts >> lane & 0xFF, inside >> lane & 0xFF)


@jit.helper
def _number_block(
    words: np.ndarray,
    runs: np.ndarray,
    values: np.ndarray,
    out: np.ndarray,
    begin: int,
    end: int,
    zeroed: int,
) -> None:
    """Write each object's value to its pixels in a block, and 0 to the others.

    Within a vector, each run's value covers all lanes from the run's start on. The lanes outside
    the objects are cleared afterwards.
    """
    lane_count = lanes(out)
    zero = splat(out, 0)
    run = runs_before(words, begin)
    current = splat(out, _value_of(runs, values, run - 1) if run else 0)
    for at in range(begin, end, 64):
        inside = word_at(words, at, INSIDE)
        starts = inside & word_at(words, at, EDGES)
        is_clear_of_the_ends = 0 < run <= len(runs) - 64 - GROUP and at + 64 <= end
        if bits_set(starts) >= _MANY_STARTS and is_clear_of_the_ends and not len(values):
            _number_by_groups(runs, run, starts, inside, out, at)
            run += bits_set(starts)
            current = splat(out, runs[np.uint64(run - 1)])
            continue

        pixels_to_write = 64 if inside or not zeroed else 0
        for lane in range(0, pixels_to_write, lane_count):
            vector = current
            starts_here = (starts >> lane) & bits_up_to(lane_count - 1)
            x = at + lane
            while starts_here:
                current = splat(out, _value_of(runs, values, run))
                from_first_start = starts_here | -starts_here
                vector = blend(from_first_start, current, vector)
                run += 1
                starts_here &= starts_here - 1

            vector = blend(inside >> lane, vector, zero)
            if x + lane_count <= end:
                store(out, x, vector)
            elif x < end:
                store_first(out, x, vector, end - x)


@jit.helper
def _patch_block(
    words: np.ndarray,
    runs: np.ndarray,
    values: np.ndarray,
    changed: np.ndarray,
    out: np.ndarray,
    begin: int,
    end: int,
) -> None:
    """Fill the runs of the objects that are `changed`, as far as those runs lie in the block."""
    jit.compact()
    # A run that comes in from the block before is treated as if it started at `begin`.
    run = runs_before(words, begin + 1) - (word_at(words, begin, INSIDE) & 1)
    for at in range(begin, end, 64):
        edge_at_begin = int(at == begin)
        starts = word_at(words, at, INSIDE) & (word_at(words, at, EDGES) | edge_at_begin)
        while starts:
            entry = np.uint64(runs[np.uint64(run)] - 1)
            if changed[entry]:
                # Look for the next edge, a word at a time. The run's last pixel comes before it.
                first = at + trailing_zeros(starts)
                last = first
                gap = 64
                while gap == 64 and last + 1 < end:
                    gap = trailing_zeros(bits_from(words, last + 1, EDGES))
                    last += gap

                value = values[entry] if len(values) > 1 else values[0]
                for x in range(np.uint64(first), np.uint64(min(last + 1, end))):
                    out[x] = value
            run += 1
            starts &= starts - 1


def paint(
    words: np.ndarray,
    runs: np.ndarray,
    values: np.ndarray,
    changed: np.ndarray,
    image: np.ndarray,
    out: np.ndarray,
    is_mask: int,
    zeroed: int,
    scratch: np.ndarray,
    counter: np.ndarray,
    items: int,
    most: int,
) -> None:
    """Copy `image` to `out`, with the `changed` objects filled. An item is a block of pixels.

    If `image` is empty, paint all objects on a background of zeros instead. If `out` is `zeroed`
    already, words without an object are then skipped.
    """
    jit.compact()
    for _ in range(most):
        item = claim(counter)
        if item >= items:
            return
        begin = item * BLOCK
        end = min((item + 1) * BLOCK, len(out))
        if len(image):
            _copy(image, out, begin, end, is_mask)
            _patch_block(words, runs, values, changed, out, begin, end)
        else:
            _number_block(words, runs, values, out, begin, end, zeroed)
