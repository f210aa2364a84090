"""Masks by the density of runs, tile by tile. The reference's file explains the method."""

import numpy as np

from gpumorph import caches
from gpumorph.backend import keys
from gpumorph.backend.cpu import threads
from gpumorph.backend.cpu.filters.tiling import AXIS, Tiling, tiling
from gpumorph.backend.cpu.kernel import Kernel, pack, record
from gpumorph.backend.shared import filters
from gpumorph.planning.filters import chords
from gpumorph.planning.filters.step import Filter

_SCRATCH_BYTES = 1 + 4  # for each element of the table: its key, and a 32-bit density

_JOB = record(
    *keys.FIELDS,
    "channels",
    "table",  # elements in the table
    "stride",  # in the table, along the axis of the intervals
)
_FILTER = Kernel(
    "filters.intervals.apply",
    "in",  # source: the mask
    "out",  # target: the result
    _JOB,  # jobs
    AXIS,  # axes: the tiling
    np.int64,  # ends: the offset of each interval's last cell in the table
    np.int64,  # lengths: of the intervals
    "out",  # scratch: the table of keys, and then their densities
    np.int64,  # counter: the next item
    int,  # items: the number of tiles
    int,  # most: the items that one call may claim
    widths=(1,),
    usual=(),
)


def apply(step: Filter, image: np.ndarray, out: np.ndarray) -> None:
    """Filter the mask `image` into `out`."""
    work = 64 * image.size * step.window.shape[0]
    tiles, arguments = _lowered(step, threads.count(work))
    threads.run(
        _FILTER.compiled(1),
        (image, out, *arguments),
        items=tiles.tiles,
        work=work,
        scratch=(_SCRATCH_BYTES * tiles.table, np.int8),
    )


@caches.bounded(maxsize=64)
def _lowered(step: Filter, team: int) -> tuple[Tiling, tuple[np.ndarray, ...]]:
    """Return the tiling, and the kernel's arguments from `jobs` to `lengths`."""
    tiles = tiling(step, team)
    axis, ends, lengths = chords.intervals(step.window.dense())
    job = pack(
        _JOB,
        **filters.fields(step),
        channels=tiles.channels,
        table=tiles.table,
        stride=tiles.strides[axis],
    )
    return tiles, (job, tiles.axes, ends @ tiles.strides, lengths.astype(np.int64))
