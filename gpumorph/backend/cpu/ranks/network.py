"""Small windows, by a network of minima and maxima that takes the median of vectors.

Any other quantile becomes the median once enough lowest and highest keys join the window. Where
cells are absent, each lane makes up for its own in the same way. Two rows are done at once, and
the cells that their windows share are sorted once.
"""

import functools

import numpy as np

from gpumorph.backend.cpu.filters.tiling import AXIS, Launch, tiling
from gpumorph.backend.cpu.kernel import Kernel, pack, record, whole
from gpumorph.backend.cpu.kernels.constants import BYTES, NETWORKS
from gpumorph.backend.shared import ranks
from gpumorph.planning.ranks.quantile import Quantile

_JOB = record(*ranks.FIELDS, "channels", "table", "row", "size", "rows")
_FILTER = Kernel(
    "ranks.network.apply", "in", "out", _JOB, AXIS, *[np.int64] * 3, "out", np.int64, int, int
)


def passes(step: Quantile) -> int:
    return step.network**2 // 8


@functools.lru_cache(maxsize=64)
def lowered(step: Quantile, team: int) -> Launch:
    tiles = tiling(step, 2 * team)
    width = step.dtype.itemsize
    size = step.network
    row = whole(tiles.axes["tile"][-1] * tiles.channels, width)
    table = whole(tiles.table, width)
    taps = np.argwhere(step.window.dense()) @ tiles.strides
    lows = ranks.lows(step)
    pitch = int(tiles.axes["table_stride"][-2])
    shared = NETWORKS[size]

    pads = [2 * row] * lows[-1] + [3 * row] * (size - len(taps) - lows[-1])
    upper, lower = ((4 * row + taps + down).tolist() for down in (0, pitch))
    if len({*upper} - {*lower}) > size - shared:
        lower = upper
    both = [*pads, *(tap for tap in upper if tap in lower)][:shared]
    own = [pads[shared:] + [tap for tap in cells if tap not in both] for cells in (upper, lower)]
    starts = np.array([*both, *own[0], *own[1], 0, row])

    sizes = {"channels": tiles.channels, "table": table, "row": row, "size": size}
    job = pack(_JOB, **ranks.fields(step), **sizes, rows=1 + (lower is not upper))
    # Four rows, the table and its marks, a vector for each cell, and two lists of their places
    room = 4 * row + 2 * table + ((size + 4) * BYTES + 16 * len(starts)) // width
    return Launch(_FILTER.compiled(width), tiles, job, (taps, lows, starts), (room, step.dtype))
