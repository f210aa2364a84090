"""Quantiles of large windows; see sliding.cu."""

import numpy as np

from gpumorph.backend.cuda.kernel import (
    ANY,
    INT,
    MAX_RESIDENT_BLOCKS,
    Module,
    Pointer,
    ints,
    pack,
    struct,
)
from gpumorph.backend.cuda.program import Buffer, Writer
from gpumorph.backend.cuda.ranks.tiles import RANKING, Tiles
from gpumorph.integers import round_up
from gpumorph.planning.axes import Axes
from gpumorph.planning.ranks.quantile import Quantile

_WALKERS = 128  # threads in a block that slides
_INTS_PER_CELL = 2  # that sliding needs beside a cell's key, for the order and for the ranks
_LEAST_STEPS = 16  # of a walk, unless the axis is shorter
_MOST_STEPS = 256
_MOST_SCRATCH = 2**28  # bytes, unless one tile needs more

_WALK = struct(q=np.dtype(float), **ints("axis steps stride moving span index"))

_SLIDING = Module("ranks/sliding.cu", (32, 64), SHARED=(0, 1), INTS_PER_CELL=_INTS_PER_CELL).kernel(
    "quantile_sliding",
    ANY,  # source
    ANY,  # target
    Pointer(4),  # cells
    Pointer(1),  # holds
    Pointer(4, optional=True),  # scratch
    RANKING,
    _WALK,
)


def launch(writer: Writer, step: Quantile, axes: Axes, image: Buffer, out: Buffer) -> None:
    """Launch the kernel that slides the window over a sorted tile."""
    cells = np.argwhere(step.window.dense())
    faces = dict(zip(axes.places, step.faces, strict=True))
    if axes.channels > 1:  # Along the last axis, a step of one element would change the channel.
        faces[len(axes.lengths) - 1] = cells, cells

    # Walk where the fewest cells enter. Threads lie side by side along the last axis, so an earlier
    # axis is walked if it is as cheap.
    costs = {axis: len(entering) for axis, (entering, _) in faces.items()}
    axis = min(costs, key=lambda axis: (costs[axis], axis))
    entering, leaving = faces[axis]
    lengths, _, _ = axes.unfolded()
    steps = min(max(_LEAST_STEPS, axes.halos[axis] // 2), _MOST_STEPS, lengths[axis])
    one_walk = [1] * len(axes.lengths)
    one_walk[axis] = steps
    tiles = Tiles(step, axes, one_walk, _WALKERS)

    offsets = np.concatenate([cells, entering, leaving]) @ tiles.steps
    holds = np.zeros(offsets.max() + 1, np.int8)
    holds[offsets] = 1
    walk = pack(
        _WALK,
        q=step.q,
        axis=axis,
        steps=steps,
        stride=tiles.strides[axis],
        moving=len(entering),
        span=len(holds),
        index=step.index(len(cells)),
    )

    # An even count of cells keeps each block's keys aligned.
    tile_bytes = round_up(tiles.table, 2) * (tiles.bits // 8 + _INTS_PER_CELL * INT.itemsize)
    is_shared = tile_bytes <= writer.target(image).room
    if is_shared:
        blocks = tiles.count
        scratch = None
    else:
        blocks = max(min(tiles.count, MAX_RESIDENT_BLOCKS, _MOST_SCRATCH // tile_bytes), 1)
        scratch = Buffer(blocks * tile_bytes // INT.itemsize, INT)
    writer.launch(
        _SLIDING,
        (tiles.bits, int(is_shared)),
        blocks,
        image,
        out,
        Buffer.holding(offsets.astype(INT)),
        Buffer.holding(holds),
        scratch,
        tiles.ranking,
        walk,
        block=(_WALKERS,),
        shared=tile_bytes if is_shared else 0,
    )
