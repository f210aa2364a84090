"""The winners of a window with heights. Each cell is offered to a vector of pixels at once."""

import math
from typing import NamedTuple

import numpy as np

from gpumorph import caches
from gpumorph.backend.cpu import threads
from gpumorph.backend.cpu.kernel import Kernel, pack, record, whole
from gpumorph.backend.cpu.kernels.constants import BYTES
from gpumorph.backend.cpu.kernels.gradients.constants import NAN_DISTANCE, PARTS
from gpumorph.backend.cpu.native.declaration import ReadOnly
from gpumorph.backend.keys import bits_of
from gpumorph.integers import ceil_div
from gpumorph.planning.gradients.winners import INDEX, Tilted

_TILE_WIDTH = 256  # pixels, at most
_TILE_PIXELS = 4096  # about, so that all parts of the scratch memory stay in a near cache
_WORK_PER_CELL = 8  # for each byte of the image

_JOB = record(
    "size",  # of one image of the batch
    "height",  # the lengths of the image's last two axes
    "width",
    "window_height",
    "window_width",
    "window_left",  # the window's least offset along the last axis
    "tile_height",
    "tile_width",
    "pitch",  # from one row to the next in the scratch memory
    "room",  # the elements in each part of the scratch memory
    "row_reads",  # where the tables of the last two axes start among the reads
    "column_reads",
    "count",  # of the heights in one set
    "copy_mask",  # the bits of a pixel's index that choose its copy of the heights
    "is_constant",  # whether the outside takes part, with the value "cval"
    "is_negated",  # whether the highest pixel wins
    "nan_distance",  # what is added to the rank of a NaN
    # The rest are the bits of floats.
    "nan_value",  # the stand-in for a NaN
    "cval",
    "infinity",
    "absent",  # the height that stands for no cell
)
_TILES = Kernel(
    "gradients.tilted.tiles",
    "in",  # the images
    "in",  # the heights
    ReadOnly(INDEX),  # for each cell of the window, the slot of its height
    ReadOnly(INDEX),  # for each cell of a plane of the window, its place in the scratch memory
    ReadOnly(INDEX),  # the tables of `Tilted.reads`, one after the other
    ReadOnly(np.int64),  # for each axis but the last two: two lengths, and the start of its table
    INDEX,  # the winners
    INDEX,  # the slots of the winning heights
    _JOB,
    "out",  # the scratch memory
    np.int64,  # the counter of the tiles that have been claimed
    int,  # the number of tiles
    int,  # how many tiles this call may claim
    widths=(4, 8),
)


class _Tiling(NamedTuple):
    """What the kernel is told of a step."""

    tables: tuple[np.ndarray, ...]  # the cells, their offsets, the reads and the axes
    job: np.ndarray
    tiles: int
    room: int


def run(
    step: Tilted, operands: list[np.ndarray], out: np.ndarray | None
) -> np.ndarray | tuple[np.ndarray, np.ndarray]:
    image = operands[0]
    heights = operands[1] if step.is_given else step.heights
    tiling = _tiling(step)
    winners = np.empty(image.shape, INDEX)
    slots = np.empty(0 if step.is_flat else image.shape, INDEX)
    threads.run(
        _TILES.compiled(image.itemsize),
        (image, heights, *tiling.tables, winners, slots, tiling.job),
        items=tiling.tiles,
        work=_WORK_PER_CELL * image.nbytes * step.window.area,
        scratch=(PARTS * tiling.room, step.real),
    )
    if step.is_flat:
        return winners
    if step.is_given:
        return winners, slots

    # A dilation adds its height, and an erosion subtracts it. With no winner, nothing is added.
    sign = 1 if step.by.highest else -1
    added = sign * np.append(heights, step.real.type(0))
    return winners, added.take(slots)


@caches.bounded(maxsize=64)
def _tiling(step: Tilted) -> _Tiling:
    by = step.by
    real = step.real
    shape = step.shape[step.batch :]
    window_shape = step.window.shape[step.batch :]
    reads = step.reads[step.batch :]
    if len(shape) == 1:  # A line is a plane of one row.
        shape = (1, *shape)
        window_shape = (1, *window_shape)
        reads = [np.zeros(1, INDEX), *reads]

    reads_starts = np.cumsum([0, *map(len, reads)])[:-1]
    axes = np.column_stack([shape, window_shape, reads_starts])[:-2]
    height, width = shape[-2:]
    window_height, window_width = window_shape[-2:]

    tile_width = min(width, _TILE_WIDTH)
    pitch = tile_width + window_width - 1
    tile_height = min(height, ceil_div(_TILE_PIXELS, pitch))
    offsets = np.add.outer(pitch * np.arange(window_height), np.arange(window_width))
    # The last vector of a part may reach beyond its last row.
    room = whole((tile_height + window_height) * pitch + BYTES, real.itemsize)
    planes = math.prod(step.shape) // (height * width)

    job = pack(
        _JOB,
        size=step.size,
        height=height,
        width=width,
        window_height=window_height,
        window_width=window_width,
        window_left=step.window.low[-1],
        tile_height=tile_height,
        tile_width=tile_width,
        pitch=pitch,
        room=room,
        row_reads=reads_starts[-2],
        column_reads=reads_starts[-1],
        count=step.count,
        copy_mask=by.copies - 1 if step.is_given else 0,
        is_constant=by.mode == "constant",
        is_negated=by.highest,
        nan_distance=NAN_DISTANCE if by.omit_nan else -NAN_DISTANCE,
        nan_value=bits_of(np.inf if by.omit_nan else -np.inf, real),
        cval=bits_of(by.cval, real),
        infinity=bits_of(np.inf, real),
        absent=bits_of(-np.inf, real),
    )
    return _Tiling(
        tables=(step.slots, offsets.astype(INDEX), np.concatenate(reads), axes),
        job=job,
        tiles=planes * ceil_div(height, tile_height) * ceil_div(width, tile_width),
        room=room,
    )
