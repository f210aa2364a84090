"""Finding the neighbours of a row, in an image of any rank.

Rows lie along the last axis, and are numbered in C order. An offset has an entry for each axis.
"""

from typing import NamedTuple

import numpy as np

from gpumorph.backend.cpu.kernels import jit


class Row(NamedTuple):
    """A row's number, and that number split into plane and y, which spares most divisions."""

    number: int
    plane: int  # the index over all axes but the last two
    y: int  # the index along the last axis but one


@jit.helper
def row_at(shape: np.ndarray, number: int) -> Row:
    """Return the row of this number."""
    jit.inline()
    height = shape[len(shape) - 2] if len(shape) > 1 else 1
    return Row(number, number // height, number % height)


@jit.helper
def next_row(shape: np.ndarray, row: Row) -> Row:
    """Return the row that follows, without dividing."""
    jit.inline()
    ends_plane = len(shape) > 1 and row.y + 1 == shape[np.uint64(len(shape) - 2)]
    return Row(row.number + 1, row.plane + ends_plane, 0 if ends_plane else row.y + 1)


@jit.helper
def neighbour_row(shape: np.ndarray, row: Row, offsets: np.ndarray, at: int) -> int:
    """Return the number of the row that ``offsets[at:]`` leads to, or -1 if that lies outside."""
    jit.inline()
    other = row.number
    stride = 1
    index = row.y
    earlier_axes = row.plane  # the flat index over the axes before the current one
    for axis in range(len(shape) - 2, -1, -1):
        offset = offsets[np.uint64(at + axis)]
        length = shape[np.uint64(axis)]
        if not 0 <= index + offset < length:
            return -1
        other = other + offset * stride
        stride = stride * length
        index = earlier_axes
        if axis > 1:
            earlier_axes, index = divmod(earlier_axes, shape[np.uint64(axis - 1)])
    return other
