"""Masks by the density of runs, tile by tile. The reference's file explains the method."""

import functools

import numpy as np

from gpumorph.backend import keys
from gpumorph.backend.cpu import threads
from gpumorph.backend.cpu.filters.tiling import AXIS, Tiling, tiling
from gpumorph.backend.cpu.kernel import Kernel, pack, record
from gpumorph.backend.shared import filters
from gpumorph.planning.filters import chords
from gpumorph.planning.filters.step import Filter

_JOB = record(*keys.FIELDS, "channels", "table", "stride")

_FILTER = Kernel(
    "filters.intervals.apply",
    "in",
    "out",
    _JOB,
    AXIS,
    np.int64,
    np.int64,
    "out",
    np.int64,
    int,
    int,
    widths=(1,),
    usual=(),
)


def apply(step: Filter, image: np.ndarray, out: np.ndarray) -> None:
    """Filter a mask."""
    work = 64 * image.size * step.window.shape[0]
    tiles, arguments = _lowered(step, threads.count(work))
    threads.run(
        _FILTER.compiled(1),
        (image, out, *arguments),
        items=tiles.tiles,
        work=work,
        scratch=(5 * tiles.table, np.int8),
    )


@functools.lru_cache(maxsize=64)
def _lowered(step: Filter, team: int) -> tuple[Tiling, tuple[np.ndarray, ...]]:
    tiles = tiling(step, team)
    axis, ends, lengths = chords.intervals(step.window.dense())
    layout = {"channels": tiles.channels, "table": tiles.table, "stride": tiles.strides[axis]}
    job = pack(_JOB, **filters.fields(step), **layout)
    return tiles, (job, tiles.axes, ends @ tiles.strides, lengths.astype(np.int64))
