"""Measuring objects for `gpumorph.backend.cpu.objects.select`, which describes the arguments.

Each entry of `runs` is its object's number, from 1, and an object's row in a table is one less.
`extents` is linear in the words and the runs, and `touching` in the rows and the runs on a face.
`around` reads the words once for each neighbour, and only the pixels that border on an object.
"""

import numpy as np

from gpumorph.backend.cpu.kernels import jit
from gpumorph.backend.cpu.kernels.bits import trailing_zeros
from gpumorph.backend.cpu.kernels.constants import EDGES, INSIDE
from gpumorph.backend.cpu.kernels.neighbours import neighbour_row, row_at
from gpumorph.backend.cpu.kernels.objects.runs import bits_from, bits_up_to, runs_before, word_at
from gpumorph.backend.cpu.kernels.pixels import pixel


@jit.helper
def _add_run(sizes: np.ndarray, firsts: np.ndarray, number: int, start: int, stop: int) -> None:
    """Add the pixels from `start` to `stop` to the object with this number."""
    jit.inline()
    row = np.uint64(number - 1)
    sizes[row] += stop - start
    if len(firsts):
        firsts[row] = min(firsts[row], start)


def extents(
    words: np.ndarray, runs: np.ndarray, sizes: np.ndarray, firsts: np.ndarray, begin: int, end: int
) -> None:
    """Add the pixels in the words from `begin` to `end` to their objects' `sizes`.

    Unless `firsts` is empty, it keeps the least flat index of each object.
    """
    jit.compact()
    carry = (word_at(words, 64 * begin - 1, INSIDE) >> 63) & 1  # 1 while a run is unfinished
    start = 64 * begin
    run = runs_before(words, 64 * begin) - carry
    for at in range(64 * begin, 64 * end, 64):
        inside = word_at(words, at, INSIDE)
        edges = word_at(words, at, EDGES)
        starts = inside & edges
        stops = ((inside << 1) | carry) & edges  # the pixel after the last of each run
        while stops:
            if carry:  # The run has come from an earlier word, and `start` is known.
                carry = 0
            else:
                start = at + trailing_zeros(starts)
                starts &= starts - 1
            _add_run(sizes, firsts, runs[np.uint64(run)], start, at + trailing_zeros(stops))
            run += 1
            stops &= stops - 1

        # A start that is left over belongs to a run that reaches the end of the word.
        start = at + trailing_zeros(starts) if starts else start
        carry = (inside >> 63) & 1
    if carry:
        _add_run(sizes, firsts, runs[run], start, 64 * end)


def touching(
    words: np.ndarray, runs: np.ndarray, shape: np.ndarray, faces: np.ndarray, marks: np.ndarray
) -> None:
    """Set `marks` for the objects that touch some faces of the image.

    For each axis, bit 0 of `faces` selects the start, and bit 1 the end.
    """
    jit.compact()
    size = 1
    for axis in range(len(shape)):
        size *= shape[axis]

    # A face is a range of `stride` pixels in every `period`.
    stride = size
    for axis in range(len(shape)):
        period = stride
        stride = stride // shape[axis]
        for end in range(2):
            face_start = end * (period - stride)
            face_stop = size if (faces[axis] >> end) & 1 else 0
            for at in range(face_start, face_stop, period):
                # The run that holds the first pixel of the range may have started earlier.
                first_run = runs_before(words, at + 1) - (bits_from(words, at, INSIDE) & 1)
                for run in range(first_run, runs_before(words, at + stride)):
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
    """Update each object's `low` and `high` with the values of the pixels that border on it.

    Only the objects' pixels in the rows from `begin` to `end` are visited, and only neighbours that
    are in no object count.
    """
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
                contacts = bits_from(words, here, INSIDE) & ~bits_from(words, there, INSIDE)
                contacts &= bits_up_to(min(stop - x - 1, 63))
                while contacts:
                    bit = trailing_zeros(contacts)
                    contacts &= contacts - 1
                    run = runs_before(words, here + bit + 1) - 1
                    entry = np.uint64(runs[np.uint64(run)] - 1)
                    value = pixel(image, width, there + bit)
                    least = min(low[entry], value)
                    greatest = max(high[entry], value)
                    low[entry] = least
                    high[entry] = greatest
