"""Small boxes of bytes in a plane, by a histogram for each column, after Perreault and Hebert.

A step down changes a column's histogram by two pixels, and a step along changes the window's by two
columns. So the cost does not depend on the box. The histograms are cumulative, so that a result is
the number of bins with too low a count, and needs no search.

A tile is swept once for each vector of bins between its least and its greatest key. The columns'
counts then fit the nearest cache, and the window's stay in a register.
"""

import numpy as np

from gpumorph import caches
from gpumorph.backend.cpu import threads
from gpumorph.backend.cpu.filters.tiling import AXIS, Launch, gapless
from gpumorph.backend.cpu.kernel import Kernel, pack, record
from gpumorph.backend.cpu.kernels.constants import BYTES
from gpumorph.backend.cpu.kernels.ranks.constants import BINS
from gpumorph.backend.keys import bits_of
from gpumorph.backend.shared import ranks
from gpumorph.integers import ceil_div
from gpumorph.planning.axes import MAX_PIXEL_BYTES, Axes
from gpumorph.planning.ranks.quantile import Quantile

# A count is a byte. With wider counts, this method is no quicker than sliding over ranks.
_MOST_CELLS = 255
_LEAST_TILE = 128  # pixels along each side
_HALOS_IN_A_TILE = 4
_PASSES = 256  # of a vector over the image

# Any stretch of this is the cumulative counts of a single key.
_EDGE = np.repeat(np.array([0, 1], np.int8), [BINS, BINS + BYTES])

_JOB = record(
    *ranks.FIELDS,
    "q",  # the bits of the quantile, as a double
    "table",  # the elements in a tile's table
)
_FILTER = Kernel(
    "ranks.histogram.apply",
    "in",  # the image
    "out",  # the result
    _JOB,
    AXIS,
    "in",  # a step from zeros to ones
    "out",  # the scratch memory
    np.int64,  # the counter of the tiles that have been claimed
    int,  # the number of tiles
    int,  # how many tiles this call may claim
    widths=(1,),
)


def _axes(step: Quantile) -> Axes:
    # So wide an element keeps a last axis from being folded into the row as channels.
    return Axes.of(step.shape, step.window, MAX_PIXEL_BYTES + 1)


@caches.bounded(maxsize=64)
def serves(step: Quantile) -> bool:
    """Tell whether the pixels are bytes, and the window is a small box in the last two axes."""
    window = step.window
    axes = _axes(step)
    return (
        step.dtype.itemsize == 1
        and step.numbers is None
        and window.is_flat_box
        and not any(axes.lows[:-2] + axes.halos[:-2])
        and window.area <= _MOST_CELLS
    )


def passes(step: Quantile) -> int:
    """Estimate the work, in passes of a vector over the image."""
    return _PASSES


def apply(step: Quantile, image: np.ndarray, out: np.ndarray) -> None:
    """Filter `image` into `out`."""
    work = passes(step) * image.nbytes
    lowered(step, threads.count(work)).run(image, out, work)


@caches.bounded(maxsize=64)
def lowered(step: Quantile, team: int) -> Launch:
    """Prepare the kernel's launch. Its tiles are small enough for any team of threads."""
    axes = _axes(step)
    tile = [1] * len(axes.lengths)
    for axis in (-2, -1):
        length = axes.lengths[axis]
        wanted = max(_LEAST_TILE, _HALOS_IN_A_TILE * axes.halos[axis])
        tile[axis] = ceil_div(length, ceil_div(length, wanted))
    tiles = gapless(axes, tile)
    job = pack(_JOB, **ranks.fields(step), table=tiles.table, q=bits_of(step.q, np.dtype(float)))

    extent = tile[-1] + axes.halos[-1]
    room = BYTES + extent * (BYTES + 1) + 2 * tiles.table
    return Launch(_FILTER.compiled(1), tiles, job, (_EDGE,), (room, step.dtype))
