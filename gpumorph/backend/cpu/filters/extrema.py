"""Pye and Bangham's running minimum on run lengths, for boxes.

A run is a stretch of equal pixels. A running minimum only shifts the runs on a slope. Each valley
grows by the window's length less one, and each peak loses as many pixels from its highest runs.
Beyond coding the runs, the work is proportional to the number of extrema.

The paper's listing widens a valley by the window's whole length, which is one pixel too many.
"""

import math

import numpy as np

from gpumorph.backend import keys
from gpumorph.backend.cpu import threads
from gpumorph.backend.cpu.kernel import Kernel, pack, record
from gpumorph.backend.shared import filters
from gpumorph.integers import ceil_div
from gpumorph.planning.filters.step import Filter

# A long line is cut into pieces, so that threads share it and the runs stay in the cache.
_PIECE = 2**13
# A piece is at least this many windows long, so that its halo adds little work.
_LEAST_WINDOWS_IN_A_PIECE = 4
_WORK_PER_PIXEL = 256  # in the units of `threads.count`
_FIELDS_OF_A_RUN = 3  # its key, its width, and whether it is a peak

_JOB = record(
    *keys.FIELDS,
    "length",  # of the axis
    "inner",  # elements between neighbours along the axis
    "low",  # the window's first offset
    "window",  # the window's length
    "piece",  # pixels in a piece of a line
    "pieces",  # the number of pieces in a line
)
_FILTER = Kernel(
    "filters.extrema.apply",
    "in",  # source: the image
    "out",  # target: the result
    _JOB,  # jobs: one record
    np.int64,  # scratch: each run's key, its width, and whether it is a peak
    np.int64,  # counter: the next item
    int,  # items: the number of pieces in all lines
    int,  # most: the items that one call may claim
    usual=(),  # No width is compiled into the package.
)


def apply(step: Filter, image: np.ndarray, out: np.ndarray) -> None:
    """Filter by a box, one axis at a time."""
    window = step.window
    shape = step.shape
    # An axis needs a pass unless the window has only the offset 0 along that axis.
    axes = [axis for axis in range(len(shape)) if (window.low[axis], window.shape[axis]) != (0, 1)]
    axes = axes or [0]  # A window of only the origin still takes a pass, which copies the image.
    spare = np.empty_like(out) if len(axes) > 1 else out

    # The last axis goes first, so an axis's place in the list is the number of passes after it.
    for passes_left, axis in reversed(list(enumerate(axes))):
        length = shape[axis]
        size = window.shape[axis]
        piece = max(_PIECE, _LEAST_WINDOWS_IN_A_PIECE * size)
        piece = min(piece, length)
        pieces = ceil_div(length, piece)
        job = pack(
            _JOB,
            **filters.fields(step),
            length=length,
            inner=math.prod(shape[axis + 1 :]),
            low=window.low[axis],
            window=size,
            piece=piece,
            pieces=pieces,
        )
        # The passes alternate between two arrays, such that the last one writes `out`.
        target = spare if passes_left % 2 else out
        most_runs = piece + size  # Each pixel of a piece and its halo may be a run of its own.
        threads.run(
            _FILTER.compiled(image.itemsize),
            (image, target, job),
            items=image.size // length * pieces,
            work=_WORK_PER_PIXEL * image.size,
            scratch=(_FIELDS_OF_A_RUN * most_runs, np.int64),
        )
        image = target
