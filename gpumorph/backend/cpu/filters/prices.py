"""What each method of erosion and dilation costs on the CPU.

The prices are nanoseconds on two threads, fitted to measurements by ``python -m bench.fit``.
"""

import math

import numpy as np

from gpumorph.backend.cpu.filters import tile_sizes
from gpumorph.integers import ceil_div
from gpumorph.planning.axes import MAX_PIXEL_BYTES, VECTOR_BYTES
from gpumorph.planning.filters import convolution
from gpumorph.planning.filters.chains import Chain
from gpumorph.planning.filters.convolution import Blocks
from gpumorph.planning.filters.prices import FilterPrices, Task

# How much of each unit of work in `NANOSECONDS` a kernel does.
Work = dict[str, float]

# Nanoseconds for each unit of work.
NANOSECONDS = {
    "box vectors": 2.9,
    "box column vectors": 1.2,
    "box rows": 9.9,
    "read vectors": 0.51,
    "packed vectors": 0.41,
    "read rows": 8.8,
    "written vectors": 2.2,
    "passes": 0.26,
    "pass loads": 0.18,
    "taps": 0.29,
    "tap rows": 0.093,
    "stages": 0.67,
    "stage rows": 6,
    "transform steps": 0.38,
}
# Nanoseconds of a distance transform for each pixel and axis. The true time varies with the mask.
_DISTANCE_NS = 0.9
# Masks stop early wherever a result is decided, which a transform cannot; on typical masks that
# leaves this share of the taps beyond the first few.
_UNDECIDED = 0.25
_SURE_TAPS = 256
# No line costs more passes than this, since van Herk's method takes over for long lines.
_MAX_PASSES = 6
# A table of packed masks holds one tile in each bit of a byte.
_PACKED_TILES = 8
# An image of more bytes is cut into at least two tables, one for each of two threads.
_TWO_TABLES_BYTES = 2**20
# A grey box leaves its own kernel only for a gain larger than the error of the fitted prices.
_BOX_PREFERENCE = 1.3


class CpuPrices(FilterPrices):
    """Prices in nanoseconds. `FilterPrices` describes the methods."""

    methods = (
        "van_herk",
        "direct",
        "chords",
        "extrema",
        "bitpacked",
        "intervals",
        *convolution.METHODS,
        "frontier",
        "distance",
    )
    basis = "by costs fitted to timings"

    def of_chain(self, task: Task, chain: Chain, packed: bool) -> float:
        if chain:
            return _time_of(chain_work(task, chain, packed))
        preference = 1 if task.is_mask else _BOX_PREFERENCE
        return _time_of(box_work(task)) / preference

    def of_convolution(self, blocks: Blocks) -> float:
        return _time_of(convolution_work(blocks))

    def of_distances(self, task: Task) -> float:
        spanned_axes = sum(size > 1 for size in task.window.shape)
        return task.bytes * (_DISTANCE_NS * spanned_axes)


def _time_of(work: Work) -> float:
    """Return the time that the CPU takes for some work."""
    return sum(NANOSECONDS[unit] * amount for unit, amount in work.items())


def _passes(length: int) -> tuple[int, int]:
    """Return the passes that grow a line on the CPU, and the loads of them all for one vector."""
    passes = 0
    loads = 0
    span = 1
    while span < length and passes < _MAX_PASSES:
        passes += 1
        loads += 2 if length <= 2 * span else 4
        span *= 4
    return passes, loads


def box_work(task: Task) -> Work:
    """Count the work of the CPU's kernel for boxes."""
    spanned = [axis for axis, size in enumerate(task.window.shape) if size > 1]
    last = spanned[-1] if spanned else len(task.shape) - 1

    # If few bytes lie behind the last spanned axis, the rows run along that axis. Otherwise those
    # bytes are a row by themselves, and the window is one pixel wide along it.
    inner_bytes = math.prod(task.shape[last + 1 :]) * task.width
    along_rows = inner_bytes <= MAX_PIXEL_BYTES
    if along_rows:
        row_bytes = task.shape[last] * inner_bytes
        window_width = task.window.shape[last]
    else:
        row_bytes = inner_bytes
        window_width = 1

    rows = task.bytes / row_bytes
    vectors = task.bytes / VECTOR_BYTES
    extended_row_bytes = row_bytes * (1 + (window_width - 1) / task.shape[last])
    row_vectors = rows * math.ceil(extended_row_bytes / VECTOR_BYTES)

    # Every other spanned axis is filtered down the columns. The axis next to the rows shares its
    # sweep of the image with them, and each further axis takes a sweep of its own.
    column_axes = len(spanned) - 1 if window_width > 1 else len(spanned)
    shares_a_sweep = last - 1 in spanned or not along_rows
    further_sweeps = max(column_axes - 1, 0) if shares_a_sweep else column_axes

    passes, loads = _passes(ceil_div(window_width, 4))
    return {
        "box vectors": row_vectors + vectors * further_sweeps,
        "box column vectors": vectors * column_axes,
        "box rows": rows * (1 + passes / 2),
        "passes": row_vectors * passes,
        "pass loads": row_vectors * loads,
    }


def chain_work(task: Task, chain: Chain, packed: bool) -> Work:
    """Count the work of the CPU's kernel for chains, which with `packed` is `bitpacked`."""
    axes = task.axes
    tiles_in_table = _PACKED_TILES if packed else 1
    fewest_tables = 2 if task.bytes > _TWO_TABLES_BYTES else 1
    tile = tile_sizes.choose(axes, task.width, tiles_in_table * fewest_tables)
    tiles = tile_sizes.count(axes.lengths, tile)
    tables = math.ceil(tiles / tiles_in_table)
    packed_tiles = tiles if packed else 0

    # A table is a tile with its halo.
    pixel_bytes = axes.channels * task.width
    tile_rows = math.prod(tile[:-1])
    table_rows = math.prod(size + halo for size, halo in zip(tile[:-1], axes.halos, strict=False))
    tile_vectors = tile_rows * math.ceil(tile[-1] * pixel_bytes / VECTOR_BYTES)
    table_vectors = table_rows * math.ceil((tile[-1] + axes.halos[-1]) * pixel_bytes / VECTOR_BYTES)

    taps: float = sum(len(stage.taps) for stage in chain)
    if task.is_mask and taps > _SURE_TAPS:
        taps = _SURE_TAPS + (taps - _SURE_TAPS) * _UNDECIDED
    tapped_stages = sum(len(stage.taps) > 0 for stage in chain)
    # The last such stage writes the result itself, unless the result must be unpacked.
    kept_stages = tapped_stages if packed else tapped_stages - 1
    passes, loads = np.sum([_passes(stage.line.length) for stage in chain], axis=0)
    return {
        "read vectors": tiles * table_vectors,
        "packed vectors": packed_tiles * table_vectors,
        "read rows": tiles * table_rows,
        "written vectors": tiles * tile_vectors,
        "passes": tables * table_vectors * passes,
        "pass loads": tables * table_vectors * loads,
        "taps": tables * tile_vectors * taps,
        "tap rows": tables * tile_rows * taps,
        "stages": tables * tile_vectors * kept_stages,
        "stage rows": tile_rows * (tables * tapped_stages + packed_tiles),
    }


def convolution_work(blocks: Blocks) -> Work:
    """Count the work of a thresholded convolution."""
    return {"transform steps": blocks.steps}
