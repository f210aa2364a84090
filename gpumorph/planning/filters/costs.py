"""What each method costs on the host, and two of them on a GPU. Only their order matters.

CPU costs are nanoseconds on two threads, fitted to measurements by ``python -m bench.fit``.
"""

import math
from typing import NamedTuple

import numpy as np

from gpumorph.planning import gpu_work
from gpumorph.planning.axes import MAX_PIXEL_BYTES, VECTOR_BYTES, Axes
from gpumorph.planning.filters import cpu_tiles
from gpumorph.planning.filters.chains import Chain
from gpumorph.planning.filters.convolution import Blocks
from gpumorph.planning.window import Window

Work = dict[str, float]

# Nanoseconds for each unit of work.
CPU = {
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
_DISTANCE_NS = 0.9  # for each pixel and axis; it varies with the mask
# Masks stop early wherever a result is decided, which a transform cannot; on typical masks that
# leaves this share of the taps beyond the first few.
_UNDECIDED = 0.25
_SURE_TAPS = 256


class Task(NamedTuple):
    shape: tuple[int, ...]
    width: int
    is_mask: bool
    window: Window

    @property
    def axes(self) -> Axes:
        return Axes.of(self.shape, self.window, self.width)

    @property
    def bytes(self) -> int:
        return math.prod(self.shape) * self.width


def nanoseconds(work: Work) -> float:
    return sum(CPU[unit] * amount for unit, amount in work.items())


def _passes(length: int) -> tuple[int, int]:
    """Return the passes and the loads that grow a line on the CPU, where van Herk caps them."""
    loads: list[int] = []
    span = 1
    while span < length and len(loads) < 6:
        loads.append(2 if length <= 2 * span else 4)
        span *= 4
    return len(loads), sum(loads)


def cpu_box(task: Task) -> Work:
    spanned = [axis for axis, size in enumerate(task.window.shape) if size > 1]
    last = spanned[-1] if spanned else len(task.shape) - 1
    inner = math.prod(task.shape[last + 1 :]) * task.width
    along = inner <= MAX_PIXEL_BYTES
    row, wide = (task.shape[last] * inner, task.window.shape[last]) if along else (inner, 1)
    rows = task.bytes / row
    vectors = task.bytes / VECTOR_BYTES
    first = rows * math.ceil(row * (1 + (wide - 1) / task.shape[last]) / VECTOR_BYTES)
    columns = len(spanned) - (wide > 1)
    passes, loads = _passes((wide + 3) // 4)
    return {
        "box vectors": first + vectors * max(columns - (last - 1 in spanned or not along), 0),
        "box column vectors": vectors * columns,
        "box rows": rows * (1 + passes / 2),
        "passes": first * passes,
        "pass loads": first * loads,
    }


def cpu_chain(task: Task, chain: Chain, packed: bool) -> Work:
    axes = task.axes
    planes = 8 if packed else 1
    tile = cpu_tiles.choose(axes, task.width, planes * (1 + (task.bytes > 2**20)))
    count = cpu_tiles.count(axes.lengths, tile)
    pixel = axes.channels * task.width
    tables = math.ceil(count / planes)
    rows = math.prod(tile[:-1])
    halo_rows = math.prod(size + halo for size, halo in zip(tile[:-1], axes.halos, strict=False))
    vectors = rows * math.ceil(tile[-1] * pixel / VECTOR_BYTES)
    table = halo_rows * math.ceil((tile[-1] + axes.halos[-1]) * pixel / VECTOR_BYTES)
    taps: float = sum(len(stage.taps) for stage in chain)
    if task.is_mask and taps > _SURE_TAPS:
        taps = _SURE_TAPS + (taps - _SURE_TAPS) * _UNDECIDED
    stages = sum(len(stage.taps) > 0 for stage in chain)
    passes, loads = np.sum([_passes(stage.line.length) for stage in chain], axis=0)
    return {
        "read vectors": count * table,
        "packed vectors": count * table * packed,
        "read rows": count * halo_rows,
        "written vectors": count * vectors,
        "passes": tables * table * passes,
        "pass loads": tables * table * loads,
        "taps": tables * vectors * taps,
        "tap rows": tables * rows * taps,
        "stages": tables * vectors * (stages - 1 + packed),
        "stage rows": rows * (tables * stages + count * packed),
    }


def cpu_transforms(blocks: Blocks) -> Work:
    elements = (math.prod(blocks.counts) + 0.5) * math.prod(blocks.sizes)
    return {"transform steps": elements * math.log2(blocks.length) * blocks.real.itemsize / 4}


def distances(backend: str, task: Task) -> float:
    """The cost of a thresholded distance transform, in the backend's own unit."""
    lengths = [n for n, size in zip(task.shape, task.window.shape, strict=True) if size > 1]
    return task.bytes * (
        _DISTANCE_NS * len(lengths) if backend == "cpu" else 2 * sum(lengths[1:]) + 20
    )


def reference_chain(task: Task, chain: Chain, doubling: bool) -> float:
    """In NumPy a tap is one quick pass, and a line two slow ones, or several by `doubling`."""
    if doubling:
        lengths = [line.length for line, _ in chain] or task.window.shape
        return 1 + sum(map(math.log2, lengths)) + sum(len(stage.taps) for stage in chain)
    lines = sum(line.length > 1 for line, _ in chain) if chain else len(task.shape)
    return task.bytes * (sum(len(stage.taps) for stage in chain) / 10 + lines * 4 / task.width)


def gpu_distances(shape: tuple[int, ...], spans: tuple[int, ...]) -> gpu_work.Work:
    """Count a thresholded distance transform along the axes with a span above 1."""
    size = math.prod(shape)
    later = max(sum(span > 1 for span in spans) - 1, 0)
    transposed = 2 * (spans[-1] > 1)
    return gpu_work.Work(
        size * (50 + 170 * later + 12 * transposed),
        size * (18 + 60 * later + 8 * transposed),
        3 + 3 * later + transposed,
    )


def gpu_transforms(blocks: Blocks) -> gpu_work.Work:
    """Count each transformed axis as a read and a write, each way, beside four plain passes."""
    batches = math.ceil(math.prod(blocks.counts) / blocks.batch) + 0.5
    elements = batches * blocks.batch * math.prod(blocks.sizes)
    passes = 4 + 2 * len(blocks.axes)
    instructions = elements * (100 + 5 * math.log2(blocks.length))
    return gpu_work.Work(
        instructions, 2 * passes * elements * blocks.real.itemsize, batches * passes
    )
