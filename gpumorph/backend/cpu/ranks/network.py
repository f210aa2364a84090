"""Small windows, by a network of minima and maxima that takes the median of vectors.

Any other quantile becomes the median once enough lowest and highest keys join the window. Where
cells are absent, each lane makes up for its own in the same way. Two rows are done at once, and
the cells that their windows share are sorted once.
"""

import numpy as np

from gpumorph import caches
from gpumorph.backend.cpu.filters.tiling import AXIS, Launch, tiling
from gpumorph.backend.cpu.kernel import Kernel, pack, record, whole
from gpumorph.backend.cpu.kernels.constants import BYTES, NETWORKS
from gpumorph.backend.cpu.kernels.ranks.constants import (
    FIRST_RESULTS,
    HIGHEST_KEYS,
    LOWEST_KEYS,
    SECOND_RESULTS,
    TABLE,
)
from gpumorph.backend.shared import ranks
from gpumorph.planning.ranks.quantile import Quantile

_JOB = record(
    *ranks.FIELDS,
    "channels",
    "table",  # the elements in a tile's table
    "row",  # the elements in a row of results or of padding
    "size",  # the number of keys that the network takes
    "rows",  # how many rows of results one run of the network gives: 1 or 2
)
_FILTER = Kernel(
    "ranks.network.apply",
    "in",  # the image
    "out",  # the result
    _JOB,
    AXIS,
    np.int64,  # the offsets of the window's cells in the table
    np.int64,  # for each count of unmarked cells, how many lowest keys pad the window
    np.int64,  # the places in the scratch memory that the network reads and writes
    "out",  # the scratch memory
    np.int64,  # the counter of the tiles that have been claimed
    int,  # the number of tiles
    int,  # how many tiles this call may claim
)


def passes(step: Quantile) -> int:
    """Estimate the work, in passes of a vector over the image."""
    return step.network**2 // 8


@caches.bounded(maxsize=64)
def lowered(step: Quantile, team: int) -> Launch:
    """Prepare the kernel's launch for a team of so many threads."""
    tiles = tiling(step, 2 * team)
    width = step.dtype.itemsize
    size = step.network
    row = whole(tiles.axes["tile"][-1] * tiles.channels, width)
    table = whole(tiles.table, width)
    taps = np.argwhere(step.window.dense()) @ tiles.strides
    lows = ranks.lows(step)

    # The places of the cells of two windows, one above the other
    pitch = int(tiles.axes["table_stride"][-2])
    upper = (TABLE * row + taps).tolist()
    lower = (TABLE * row + taps + pitch).tolist()
    shared = NETWORKS[size]
    overlap_suffices = len(set(upper) - set(lower)) <= size - shared
    if not overlap_suffices:  # The network then does one row twice.
        lower = upper

    # Both windows have the same padding, so padding is the first choice for the shared keys.
    low_count = lows[-1]
    high_count = size - len(taps) - low_count
    padding = [LOWEST_KEYS * row] * low_count + [HIGHEST_KEYS * row] * high_count
    in_both = [tap for tap in upper if tap in lower]
    common = (padding + in_both)[:shared]
    upper_own = padding[shared:] + [tap for tap in upper if tap not in common]
    lower_own = padding[shared:] + [tap for tap in lower if tap not in common]
    starts = np.array([*common, *upper_own, *lower_own, FIRST_RESULTS * row, SECOND_RESULTS * row])

    job = pack(
        _JOB,
        **ranks.fields(step),
        channels=tiles.channels,
        table=table,
        row=row,
        size=size,
        rows=2 if overlap_suffices else 1,
    )

    # The scratch memory has four rows, and the table and its marks. Then come a vector for each
    # cell, with a few to spare, and two lists of places.
    vector_bytes = (size + 4) * BYTES
    list_bytes = 2 * 8 * len(starts)
    room = TABLE * row + 2 * table + (vector_bytes + list_bytes) // width
    return Launch(_FILTER.compiled(width), tiles, job, (taps, lows, starts), (room, step.dtype))
