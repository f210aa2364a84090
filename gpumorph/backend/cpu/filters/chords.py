"""Any flat window, tile by tile, as a chain of running minima and taps (see `Stage`)."""

import functools

import numpy as np

from gpumorph.backend import keys
from gpumorph.backend.cpu import threads
from gpumorph.backend.cpu.filters.tiling import AXIS, Launch, tiling
from gpumorph.backend.cpu.kernel import Kernel, pack, record
from gpumorph.backend.cpu.kernels.constants import BYTES
from gpumorph.backend.shared import filters
from gpumorph.planning.filters.step import Filter

_JOB = record(*keys.FIELDS, "channels", "tiles", "table", "results", "is_mask")
_STAGE = record("stride", "length", "first", "end")
_TABLES = "in", "out", _JOB, AXIS, _STAGE, np.int64
_PLAIN = Kernel("filters.chords.apply", *_TABLES, "out", np.int64, int, int)
_PACKED = Kernel(
    "filters.chords.apply", *_TABLES, np.uint8, np.int64, int, int, widths=(1,), variant="_packed"
)


def apply(step: Filter, image: np.ndarray, out: np.ndarray) -> None:
    """Filter by the step's chain."""
    depth = 8 if step.method == "bitpacked" else 1
    work = passes(step) * image.nbytes
    lowered(step, depth * threads.count(work)).run(image, out, work, depth)


def passes(step: Filter) -> int:
    """Return about how often each byte of the image passes through a vector."""
    depth = 8 if step.method == "bitpacked" else 1
    return 4 + sum(3 + len(stage.taps) for stage in step.chain) // depth


@functools.lru_cache(maxsize=64)
def lowered(step: Filter, fewest: int) -> Launch:
    tiles = tiling(step, fewest)
    packed = step.method == "bitpacked"
    stages = []
    first = 0
    for line, taps in step.chain:
        stages.append((np.dot(line.step, tiles.strides), line.length, first, first + len(taps)))
        first += len(taps)
    offsets = np.concatenate([taps @ tiles.strides for _, taps in step.chain])
    # After the table come a spare one for van Herk's scans, and the results so far, if needed.
    results = tiles.table * (1 + any(stage.line.length > 16 for stage in step.chain))
    kept = packed or any(len(stage.taps) for stage in step.chain[:-1])
    job = pack(
        _JOB,
        **filters.fields(step),
        channels=tiles.channels,
        tiles=tiles.tiles,
        table=tiles.table,
        results=results,
        is_mask=step.dtype.kind == "b",
    )
    kernel = (_PACKED if packed else _PLAIN).compiled(step.dtype.itemsize)
    scratch = BYTES + results + kept * tiles.table, step.dtype
    return Launch(kernel, tiles, job, (np.array(stages, _STAGE), offsets), scratch)
