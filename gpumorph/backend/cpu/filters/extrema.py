"""Pye and Bangham's running minimum on run lengths, for boxes.

Slopes pass through a running minimum unchanged. So each valley is widened by one less than the
window, and each peak gives up as much of its highest runs. Beyond coding the runs, the work
follows the number of extrema. (The paper's listing widens by the whole window, one too many.)
"""

import math

import numpy as np

from gpumorph.backend import keys
from gpumorph.backend.cpu import threads
from gpumorph.backend.cpu.kernel import Kernel, pack, record
from gpumorph.backend.shared import filters
from gpumorph.integers import ceil_div
from gpumorph.planning.filters.step import Filter

_JOB = record(*keys.FIELDS, "length", "inner", "low", "window", "piece", "pieces")
_PIECE = 2**13  # of a long line, so that threads share it and the runs stay in the cache

_FILTER = Kernel("filters.extrema.apply", "in", "out", _JOB, np.int64, np.int64, int, int, usual=())


def apply(step: Filter, image: np.ndarray, out: np.ndarray) -> None:
    """Filter by a box, one axis at a time."""
    window = step.window
    shape = step.shape
    axes = [a for a in range(len(shape)) if (window.low[a], window.shape[a]) != (0, 1)] or [0]
    spare = np.empty_like(out) if len(axes) > 1 else out
    for left, axis in reversed(list(enumerate(axes))):
        length = shape[axis]
        size = window.shape[axis]
        piece = min(max(_PIECE, 4 * size), length)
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
        target = spare if left % 2 else out
        threads.run(
            _FILTER.compiled(image.itemsize),
            (image, target, job),
            items=image.size // length * pieces,
            work=256 * image.size,
            scratch=(3 * (piece + size), np.int64),
        )
        image = target
