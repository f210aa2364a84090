"""The neighbours of a row, in an image of any rank. Offsets have an entry for each axis."""

from typing import NamedTuple

import numpy as np

from gpumorph.backend.cpu.kernels import jit


class Row(NamedTuple):
    """A row's number, and the same split by the last axis but one, which spares most divisions."""

    number: int
    plane: int
    y: int


@jit.helper
def row_at(shape: np.ndarray, number: int) -> Row:
    jit.inline()
    height = shape[len(shape) - 2] if len(shape) > 1 else 1
    return Row(number, number // height, number % height)


@jit.helper
def next_row(shape: np.ndarray, row: Row) -> Row:
    jit.inline()
    ends = len(shape) > 1 and row.y + 1 == shape[np.uint64(len(shape) - 2)]
    return Row(row.number + 1, row.plane + ends, 0 if ends else row.y + 1)


@jit.helper
def neighbour_row(shape: np.ndarray, row: Row, offsets: np.ndarray, at: int) -> int:
    """Return the row that the offset at `at` leads to, or -1 if there is none."""
    jit.inline()
    other = row.number
    stride = 1
    index = row.y
    rest = row.plane
    for axis in range(len(shape) - 2, -1, -1):
        by = offsets[np.uint64(at + axis)]
        length = shape[np.uint64(axis)]
        if not 0 <= index + by < length:
            return -1
        other = other + by * stride
        stride = stride * length
        index = rest
        if axis > 1:
            rest, index = divmod(rest, shape[np.uint64(axis - 1)])
    return other
