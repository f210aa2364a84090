"""Joining the objects that meet round the ends of the axes that wrap.

Rows that meet round the end of any axis but the last are linked a word at a time, as other rows
are. Round the end of the last axis, only a few pixels of each row meet, and are taken one by one.
"""

from collections.abc import Iterator

import numpy as np

from gpumorph.backend.cpu import threads
from gpumorph.backend.cpu.kernel import Kernel
from gpumorph.backend.cpu.native.declaration import ReadOnly
from gpumorph.planning.objects.step import Objects

_JOINED_AT_ONCE = 2**26  # pixels times neighbours, so that Ctrl-C is noticed

# Both kernels take these first.
_TABLES = (
    np.int64,  # words: the planes of bits
    "out",  # runs: an earlier run of each run's object, or the run itself
    ReadOnly(np.int8),  # image: as bytes
    int,  # width: the bytes in a pixel, or 0 if values are not compared
    np.int64,  # shape: of the image
    np.int64,  # wraps: from `Objects.wrap_flags`
)
_BETWEEN_ROWS = Kernel(
    "objects.wrapping.between_rows",
    *_TABLES,
    np.int64,  # links: from `Objects.links`
    int,  # begin: the first row
    int,  # end: the row after the last
    widths=(4, 8),
    usual=(4,),
)
_ALONG_ROWS = Kernel(
    "objects.wrapping.along_rows",
    *_TABLES,
    np.int64,  # offsets: a row for each neighbour
    int,  # first_suffices: whether a pixel that joins its first neighbour needs no other
    int,  # begin: the first row
    int,  # end: the row after the last
    widths=(4, 8),
    usual=(4,),
)


def join(step: Objects, image: np.ndarray, words: np.ndarray, runs: np.ndarray) -> None:
    """Unite the trees in `runs` whose objects meet round an end. Each root stays the first run."""
    shape = np.array(image.shape, np.int64)
    compared_width = image.itemsize if step.members == "values" else 0
    tables = words, runs, image.view(np.int8), compared_width, shape, step.wrap_flags
    last_axis = image.ndim - 1

    if step.wrap_axes != (last_axis,):
        for begin, end in _portions(image, len(step.links)):
            _BETWEEN_ROWS.compiled(runs.itemsize)(*tables, step.links, begin, end)

    if last_axis in step.wrap_axes:
        offsets = step.onward(last_axis)
        # In such a box, the neighbour straight ahead is itself a neighbour of all the others.
        first_suffices = step.window.is_flat_box and step.window.shape[last_axis] == 3
        if first_suffices:
            straight_ahead = len(offsets) // 2
            offsets = np.concatenate([offsets[straight_ahead:], offsets[:straight_ahead]])
        for begin, end in _portions(image, len(offsets)):
            _ALONG_ROWS.compiled(runs.itemsize)(*tables, offsets, first_suffices, begin, end)


def _portions(image: np.ndarray, neighbours: int) -> Iterator[tuple[int, int]]:
    """Yield the ranges of rows for a kernel's calls. With no neighbour, there are none."""
    if not neighbours:
        return
    length = image.shape[-1]
    rows = image.size // length
    rows_at_once = _JOINED_AT_ONCE // (length * neighbours) + 1
    for begin in range(0, rows, rows_at_once):
        threads.check_interrupt()
        yield begin, min(begin + rows_at_once, rows)
