"""Between an image and the planes of bits that `gpumorph.backend.cpu.objects.select` explains."""

from typing import Any, NamedTuple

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


@jit.helper
def word_at(words: np.ndarray, position: int, plane: int) -> int:
    """Return the word that holds a pixel."""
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
    return word_at(words, position, BEFORE) + bits_set(starts & ~(-1 << (position & 63)))


class _Reading(NamedTuple):
    magnitude: Any  # a vector of the bits that make a pixel non-zero
    infinity: Any  # a vector of the highest magnitude that is no NaN
    by_value: bool


@jit.helper
def _compared(image: np.ndarray, at: int, reading: _Reading, careful: bool) -> tuple[int, int]:
    """Return which of 64 pixels are non-zero, and by value which differ from the one before."""
    jit.inline()
    n = lanes(image)
    zero = splat(image, 0)
    inside = edges = 0
    for lane in range(0, 64, n):
        x = min(at + lane, len(image)) if careful else at + lane
        prefetch(image, x + 32 * n)
        own = load_within(image, x) if careful else load(image, x)
        size = both(own, reading.magnitude)
        marks = unequal(size, zero)
        if reading.by_value:
            marks &= ~above(size, reading.infinity)
            edges |= (
                unequal(own, load_within(image, x - 1) if careful else load(image, x - 1)) << lane
            )
        inside |= marks << lane
    return inside, edges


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
    job = jobs[0]
    size = len(image)
    invert = -(job.members == ZEROS)
    always = job.flows - 1
    by_value = job.members == VALUES
    reading = _Reading(splat(image, job.magnitude), splat(image, job.infinity), by_value)
    for _ in range(most):
        item = claim(counter)
        if item >= items:
            return
        row = (item * BLOCK + length - 1) // length * length
        carry = int(item > 0 and image[item * BLOCK - 1] & job.magnitude != 0)
        for at in range(item * BLOCK, min((item + 1) * BLOCK, size + 1), 64):
            if 0 < at <= size - 64:
                marks, edges = _compared(image, at, reading, False)
                inside = marks ^ invert
            else:
                marks, edges = _compared(image, at, reading, True)
                inside = (marks ^ invert) & ~(-1 << size - at if at + 64 > size else 0)
            if not by_value:
                edges = marks ^ (marks << 1 | carry)
                carry = marks >> 63 & 1
            while row < at + 64:
                edges |= 1 << row - at
                row += length
            place = np.uint64(PLANES * ((at >> 6) + 1))
            words[place + np.uint64(INSIDE)] = inside
            words[place + np.uint64(EDGES)] = edges | always


def index(words: np.ndarray) -> int:
    """Clear the two outer words, count the runs before each, and return the number of all."""
    jit.compact()
    count = 0
    last = len(words) - PLANES
    words[INSIDE] = words[EDGES] = words[last + INSIDE] = words[last + EDGES] = 0
    for place in range(0, len(words), PLANES):
        words[np.uint64(place + BEFORE)] = count
        count += bits_set(words[np.uint64(place + INSIDE)] & words[np.uint64(place + EDGES)])
    return count


@jit.helper
def _copy(image: np.ndarray, out: np.ndarray, begin: int, end: int, is_mask: int) -> None:
    jit.inline()
    n = lanes(out)
    zero = splat(out, 0)
    for x in range(begin, end, n):
        pixels = load(image, x) if x + n <= end else load_within(image, x)
        if is_mask:
            pixels = choose(pixels, zero, zero, splat(out, 1))
        if x + n <= end:
            store(out, x, pixels)
        else:
            store_first(out, x, pixels, end - x)


@jit.helper
def _value_of(runs: np.ndarray, values: np.ndarray, run: int) -> int:
    jit.inline()
    number = runs[np.uint64(run)]
    return values[np.uint64(number - 1)] if len(values) else number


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
    """Each run's value covers its vector from its start on, and then what is outside is cleared."""
    n = lanes(out)
    zero = splat(out, 0)
    run = runs_before(words, begin)
    current = splat(out, _value_of(runs, values, run - 1) if run else 0)
    for at in range(begin, end, 64):
        inside = word_at(words, at, INSIDE)
        starts = inside & word_at(words, at, EDGES)
        for lane in range(0, 64 if inside or not zeroed else 0, n):
            vector = current
            some = starts >> lane & ~(-2 << n - 1)
            x = at + lane
            while some:
                current = splat(out, _value_of(runs, values, run))
                vector = blend(some | -some, current, vector)
                run = run + 1
                some = some & some - 1
            vector = blend(inside >> lane, vector, zero)
            if x + n <= end:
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
    """Fill the runs of the objects that are changed, as far as they lie in the block."""
    jit.compact()
    run = runs_before(words, begin + 1) - (word_at(words, begin, INSIDE) & 1)
    for at in range(begin, end, 64):
        starts = word_at(words, at, INSIDE) & (word_at(words, at, EDGES) | (at == begin))
        while starts:
            number = np.uint64(runs[np.uint64(run)] - 1)
            if changed[number]:
                x = stop = at + trailing_zeros(starts)
                gap = 64
                while gap == 64 and stop + 1 < end:
                    gap = trailing_zeros(bits_from(words, stop + 1, EDGES))
                    stop += gap
                value = values[number] if len(values) > 1 else values[0]
                for place in range(np.uint64(x), np.uint64(min(stop + 1, end))):
                    out[place] = value
            run = run + 1
            starts = starts & starts - 1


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
    """Patch the image or, if that is empty, write the objects' numbers. `out` may be `zeroed`."""
    jit.compact()
    for _ in range(most):
        item = claim(counter)
        if item >= items:
            return
        begin, end = item * BLOCK, min((item + 1) * BLOCK, len(out))
        if len(image):
            _copy(image, out, begin, end, is_mask)
            _patch_block(words, runs, values, changed, out, begin, end)
        else:
            _number_block(words, runs, values, out, begin, end, zeroed)
