"""Any flat window, tile by tile, as a chain of running minima and taps (see `Stage`)."""

import numpy as np

from gpumorph import caches
from gpumorph.backend import keys
from gpumorph.backend.cpu import threads
from gpumorph.backend.cpu.filters.tiling import AXIS, Launch, tiling
from gpumorph.backend.cpu.kernel import Kernel, pack, record
from gpumorph.backend.cpu.kernels.constants import BYTES, SCAN_FACTOR
from gpumorph.backend.shared import filters
from gpumorph.planning.filters.step import Filter

_LAYERS = 8  # the tiles that "bitpacked" keeps in one table, one in each bit

_JOB = record(
    *keys.FIELDS,
    "channels",
    "tiles",  # their number
    "table",  # elements in a table
    "results",  # where the results so far start, counted from the first table
    "is_mask",
)
_STAGE = record(
    "stride",  # of the stage's line, in the table
    "length",  # of the line
    "first",  # the stage's first tap
    "end",  # the end of its taps
)
_PLAIN = Kernel(
    "filters.chords.apply",
    "in",  # source: the image
    "out",  # target: the result
    _JOB,  # jobs
    AXIS,  # axes: the tiling
    _STAGE,  # stages: the chain
    np.int64,  # taps: their offsets in the table, stage by stage
    "out",  # scratch: the table, a spare table and the results so far
    np.int64,  # counter: the next item
    int,  # items: the number of tiles
    int,  # most: the items that one call may claim
)
_PACKED = Kernel(
    "filters.chords.apply",
    "in",  # source: the mask
    "out",  # target: the result
    _JOB,  # jobs
    AXIS,  # axes: the tiling
    _STAGE,  # stages: the chain
    np.int64,  # taps: their offsets in the table, stage by stage
    np.uint8,  # scratch: as above, but its unsigned dtype makes each bit a layer
    np.int64,  # counter: the next item
    int,  # items: the number of groups of eight tiles
    int,  # most: the items that one call may claim
    widths=(1,),
    variant="_packed",
)


def apply(step: Filter, image: np.ndarray, out: np.ndarray) -> None:
    """Filter `image` into `out` by the step's chain."""
    depth = _LAYERS if step.method == "bitpacked" else 1
    work = passes(step) * image.nbytes
    lowered(step, depth * threads.count(work)).run(image, out, work, depth)


def passes(step: Filter) -> int:
    """Return about how often each byte of the image passes through a vector."""
    depth = _LAYERS if step.method == "bitpacked" else 1
    return 4 + sum(3 + len(stage.taps) for stage in step.chain) // depth


@caches.bounded(maxsize=64)
def lowered(step: Filter, fewest: int) -> Launch:
    """Prepare the kernel's arguments, if possible with at least `fewest` tiles."""
    tiles = tiling(step, fewest)
    is_packed = step.method == "bitpacked"

    stages = []
    first = 0
    for line, taps in step.chain:
        stages.append((np.dot(line.step, tiles.strides), line.length, first, first + len(taps)))
        first += len(taps)
    offsets = np.concatenate([taps @ tiles.strides for _, taps in step.chain])

    # After the table comes a spare one, if a line is long enough for van Herk's scans. Then come
    # the results so far, unless all taps go straight to the image.
    needs_spare = any(stage.line.length > SCAN_FACTOR for stage in step.chain)
    keeps_results = is_packed or any(len(stage.taps) for stage in step.chain[:-1])
    results = 2 * tiles.table if needs_spare else tiles.table
    size = results + tiles.table if keeps_results else results

    job = pack(
        _JOB,
        **filters.fields(step),
        channels=tiles.channels,
        tiles=tiles.tiles,
        table=tiles.table,
        results=results,
        is_mask=step.dtype.kind == "b",
    )
    kernel = _PACKED if is_packed else _PLAIN
    tables = np.array(stages, _STAGE), offsets
    scratch = BYTES + size, step.dtype
    return Launch(kernel.compiled(step.dtype.itemsize), tiles, job, tables, scratch)
