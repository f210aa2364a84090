"""Uniting the runs that meet round the ends of axes, once forest.py has linked all the others.

`gpumorph.backend.cpu.objects.wrapping` describes the arguments. Both kernels visit each row, but
read only the pixels whose neighbours lie beyond an end. An offset may be longer than its axis.
"""

import numpy as np

from gpumorph.backend.cpu.kernels import jit
from gpumorph.backend.cpu.kernels.constants import INSIDE
from gpumorph.backend.cpu.kernels.neighbours import Row, next_row, row_at
from gpumorph.backend.cpu.kernels.objects.forest import Link, link_rows, unite
from gpumorph.backend.cpu.kernels.objects.runs import runs_before, word_at
from gpumorph.backend.cpu.kernels.pixels import pixel

# With this as `Link.end_of_runs`, no vector of pairs is united. That would need the other row to
# be the earlier one.
_ONE_PAIR_AT_A_TIME = 0


@jit.helper
def _wrapped_row(
    shape: np.ndarray, wraps: np.ndarray, row: Row, offsets: np.ndarray, at: int
) -> tuple[int, bool]:
    """Return the row that ``offsets[at:]`` leads to, or -1, and whether it lies round an end."""
    jit.inline()
    other = row.number
    goes_round = False
    stride = 1
    index = row.y
    earlier_axes = row.plane  # the flat index over the axes before the current one
    for axis in range(len(shape) - 2, -1, -1):
        moved = index + offsets[np.uint64(at + axis)]
        length = shape[np.uint64(axis)]
        if not 0 <= moved < length:
            if not wraps[np.uint64(axis)]:
                return -1, False
            moved %= length
            goes_round = True
        other = other + (moved - index) * stride
        stride = stride * length
        index = earlier_axes
        if axis > 1:
            earlier_axes, index = divmod(earlier_axes, shape[np.uint64(axis - 1)])
    return other, goes_round


@jit.helper
def _is_inside(words: np.ndarray, position: int) -> bool:
    jit.inline()
    return (word_at(words, position, INSIDE) >> (position & 63)) & 1 != 0


@jit.helper
def _run_at(words: np.ndarray, position: int) -> int:
    """Return the run that holds a pixel."""
    jit.inline()
    return runs_before(words, position + 1) - 1


def between_rows(
    words: np.ndarray,
    runs: np.ndarray,
    image: np.ndarray,
    width: int,
    shape: np.ndarray,
    wraps: np.ndarray,
    links: np.ndarray,
    begin: int,
    end: int,
) -> None:
    """Link the rows from `begin` to `end` with the rows that lie round the end of another axis."""
    rank = len(shape)
    length = shape[len(shape) - 1]
    row = row_at(shape, begin)
    while row.number < end:
        # An entry of `links` is an offset for each axis, and then a flag for each side.
        for at in range(0, len(links), rank + 2):
            other, goes_round = _wrapped_row(shape, wraps, row, links, at)
            if goes_round:
                start = row.number * length
                shift = links[at + rank - 1]
                left = links[at + rank]
                right = links[at + rank + 1]
                rows = Link(
                    start, other * length, length, shift, -left, -right, _ONE_PAIR_AT_A_TIME
                )
                link_rows(words, runs, image, width, rows)
        row = next_row(shape, row)


def along_rows(
    words: np.ndarray,
    runs: np.ndarray,
    image: np.ndarray,
    width: int,
    shape: np.ndarray,
    wraps: np.ndarray,
    offsets: np.ndarray,
    first_suffices: int,
    begin: int,
    end: int,
) -> None:
    """Unite the last pixels of the rows from `begin` to `end` with their neighbours round the end.

    All `offsets` lead onward along the row. They may lead round the ends of other axes as well.
    """
    rank = len(shape)
    length = shape[len(shape) - 1]
    reach = 0
    for at in range(0, len(offsets), rank):
        reach = max(reach, offsets[at + rank - 1])

    row = row_at(shape, begin)
    while row.number < end:
        for x in range(max(length - reach, 0), length):
            here = row.number * length + x
            if not _is_inside(words, here):
                continue
            own_run = _run_at(words, here)
            for at in range(0, len(offsets), rank):
                other_x = x + offsets[np.uint64(at + rank - 1)] - length
                other, _ = _wrapped_row(shape, wraps, row, offsets, at)
                if other_x < 0 or other < 0:
                    continue
                if other_x >= length:
                    other_x %= length
                there = other * length + other_x
                if not _is_inside(words, there):
                    continue
                if width and pixel(image, width, here) != pixel(image, width, there):
                    continue
                unite(runs, own_run, _run_at(words, there))
                if first_suffices and at == 0:
                    break
        row = next_row(shape, row)
