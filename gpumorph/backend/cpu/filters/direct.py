"""A tap for each cell, tile by tile. A flat window is a chain for `chords`; this is for heights.

Subtracting a height keeps the order of the pixels, so all cells of one height share a subtraction.
In a ball, that is four to eight cells.
"""

import functools

import numpy as np

from gpumorph.backend import keys
from gpumorph.backend.cpu import threads
from gpumorph.backend.cpu.filters import bounded, chords
from gpumorph.backend.cpu.filters.tiling import AXIS, Launch, tiling
from gpumorph.backend.cpu.kernel import Kernel, pack, record
from gpumorph.backend.cpu.kernels.constants import BYTES
from gpumorph.backend.shared import filters
from gpumorph.planning.filters.step import Filter

_JOB = record(*keys.FIELDS, "channels", "table", "floats", "raw", "guarded")

_FILTER = Kernel(
    "filters.direct.apply",
    "in",
    "out",
    _JOB,
    AXIS,
    np.int64,
    np.int64,
    "in",
    "out",
    np.int64,
    int,
    int,
)


def apply(step: Filter, image: np.ndarray, out: np.ndarray) -> None:
    if step.window.heights is None:
        chords.apply(step, image, out)
    elif bounded.applies(step, image):
        bounded.apply(step, image, out)
    else:
        work = passes(step) * image.nbytes
        lowered(step, threads.count(work)).run(image, out, work)


def passes(step: Filter) -> int:
    """Return about how often each byte of the image passes through a vector."""
    return 3 * step.window.area


@functools.lru_cache(maxsize=64)
def lowered(step: Filter, team: int) -> Launch:
    tiles = tiling(step, team)
    drops = filters.drops(step)
    taps = step.chain[0].taps @ tiles.strides
    ends = np.arange(1, len(drops) + 1)
    distinct, levels, counts = np.unique(drops, axis=0, return_inverse=True, return_counts=True)
    # Floats are compared as keys and subtracted as they are. Going to and fro must pay.
    raw = step.dtype.kind == "f" and 2 * len(distinct) > len(drops)
    if not raw:
        taps = taps[np.argsort(levels.reshape(-1))]
        ends = counts.cumsum()
        drops = distinct
    fields = filters.fields(step, raw) | filters.height_flags(step)
    job = pack(_JOB, **fields, raw=raw, channels=tiles.channels, table=tiles.table)
    tables = (taps, ends.astype(np.int64), drops)
    scratch = (BYTES + 2 * tiles.table, step.dtype)
    return Launch(_FILTER.compiled(step.dtype.itemsize), tiles, job, tables, scratch)
