"""What is known of each object, once its runs have its number."""

import numpy as np

from gpumorph.backend.cpu.kernels import jit
from gpumorph.backend.cpu.kernels.bits import trailing_zeros
from gpumorph.backend.cpu.kernels.constants import EDGES, INSIDE
from gpumorph.backend.cpu.kernels.neighbours import neighbour_row, row_at
from gpumorph.backend.cpu.kernels.objects.runs import bits_from, runs_before, word_at
from gpumorph.backend.cpu.kernels.pixels import pixel


@jit.helper
def _add(sizes: np.ndarray, firsts: np.ndarray, number: int, start: int, stop: int) -> None:
    jit.inline()
    row = np.uint64(number - 1)
    sizes[row] += stop - start
    if len(firsts):
        firsts[row] = min(firsts[row], start)


def extents(
    words: np.ndarray, runs: np.ndarray, sizes: np.ndarray, firsts: np.ndarray, begin: int, end: int
) -> None:
    """Add up the objects' pixels in some words, and note their first unless `firsts` is empty."""
    jit.compact()
    carry = word_at(words, 64 * begin - 1, INSIDE) >> 63 & 1
    start = 64 * begin
    run = runs_before(words, 64 * begin) - carry
    for at in range(64 * begin, 64 * end, 64):
        inside = word_at(words, at, INSIDE)
        edges = word_at(words, at, EDGES)
        starts = inside & edges
        ends = (inside << 1 | carry) & edges
        while ends:
            if carry:  # The run has come from an earlier word.
                carry = 0
            else:
                start = at + trailing_zeros(starts)
                starts = starts & starts - 1
            _add(sizes, firsts, runs[np.uint64(run)], start, at + trailing_zeros(ends))
            run = run + 1
            ends = ends & ends - 1
        start = at + trailing_zeros(starts) if starts else start
        carry = inside >> 63 & 1
    if carry:
        _add(sizes, firsts, runs[run], start, 64 * end)


def touching(
    words: np.ndarray, runs: np.ndarray, shape: np.ndarray, faces: np.ndarray, marks: np.ndarray
) -> None:
    """Mark the objects on the faces whose bits are set: 1 for an axis's start, 2 for its end."""
    jit.compact()
    size = 1
    for axis in range(len(shape)):
        size *= shape[axis]
    stride = size
    for axis in range(len(shape)):
        whole = stride
        stride = stride // shape[axis]
        for end in range(2):
            for at in range(end * (whole - stride), size if faces[axis] >> end & 1 else 0, whole):
                first = runs_before(words, at + 1) - (bits_from(words, at, INSIDE) & 1)
                for run in range(first, runs_before(words, at + stride)):
                    marks[runs[run] - 1] = True


def around(
    words: np.ndarray,
    runs: np.ndarray,
    image: np.ndarray,
    width: int,
    shape: np.ndarray,
    offsets: np.ndarray,
    low: np.ndarray,
    high: np.ndarray,
    begin: int,
    end: int,
) -> None:
    """For some rows, take in the least and greatest neighbour that is in no object."""
    jit.compact()
    rank = len(shape)
    length = shape[len(shape) - 1]
    for row in range(begin, end):
        place = row_at(shape, row)
        for at in range(0, len(offsets), rank):
            other = neighbour_row(shape, place, offsets, at)
            shift = offsets[at + rank - 1]
            stop = min(length, length - shift) if other >= 0 else 0
            for x in range(max(-shift, 0), stop, 64):
                here = row * length + x
                there = other * length + x + shift
                events = bits_from(words, here, INSIDE) & ~bits_from(words, there, INSIDE)
                events &= ~(-2 << min(stop - x - 1, 63))
                while events:
                    bit = trailing_zeros(events)
                    events &= events - 1
                    number = np.uint64(runs[np.uint64(runs_before(words, here + bit + 1) - 1)] - 1)
                    value = pixel(image, width, there + bit)
                    low[number], high[number] = min(low[number], value), max(high[number], value)
