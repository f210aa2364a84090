"""Quantiles, tile by tile; the files in kernels/ranks/ explain the two methods."""

import math
from collections.abc import Sequence

import numpy as np

from gpumorph.arrays import MAX_RANK
from gpumorph.backend.cuda.kernel import (
    ANY,
    DIVISOR,
    INT,
    MAX_RESIDENT_BLOCKS,
    Module,
    Pointer,
    divisor,
    ints,
    longs,
    pack,
    struct,
)
from gpumorph.backend.cuda.program import Buffer, Writer
from gpumorph.backend.shared import ranks
from gpumorph.integers import ceil_div, round_up
from gpumorph.planning.axes import Axes, strides
from gpumorph.planning.ranks.quantile import NETWORKS, Quantile

_MAX_NETWORK = max(NETWORKS)
_NETWORK_PIXELS = 4096  # at most, in a tile of the network
# The most results in a row of the network's tile. A volume's tile must grow along more axes.
_COLUMNS_IN_A_PLANE = 128
_COLUMNS_OTHERWISE = 64
_WALKERS = 128  # threads in a block that slides
_INTS_PER_CELL = 2  # that sliding needs beside a cell's key, for the order and for the ranks
_LEAST_STEPS = 16  # of a walk, unless the axis is shorter
_MOST_STEPS = 256
_MOST_SCRATCH = 2**28  # bytes, unless one tile needs more

_AXIS = struct(
    **longs("length stride low"),
    tiles=DIVISOR,
    size=DIVISOR,
    extent=DIVISOR,
    workers=DIVISOR,
    table_stride=INT,
)
_RANKING = struct(
    **longs(" ".join(ranks.FIELDS)),
    **ints("rank channels width shift tiles table rows table_rows"),
    axes=(_AXIS, MAX_RANK),
)
_CELLS = struct(taps=(INT, _MAX_NETWORK), lows=(INT, _MAX_NETWORK + 1))
_WALK = struct(q=np.dtype(float), **ints("axis steps stride moving span index"))

_NETWORK = Module("ranks/network.cu", (32, 64), SIZE=NETWORKS, MAX_SIZE=_MAX_NETWORK).kernel(
    "quantile_network",
    ANY,  # source
    ANY,  # target
    _RANKING,
    _CELLS,
)
_SLIDING = Module("ranks/sliding.cu", (32, 64), SHARED=(0, 1), INTS_PER_CELL=_INTS_PER_CELL).kernel(
    "quantile_sliding",
    ANY,  # source
    ANY,  # target
    Pointer(4),  # cells
    Pointer(1),  # holds
    Pointer(4, optional=True),  # scratch
    _RANKING,
    _WALK,
)


class _Tiles:
    """How an image is cut into tiles, each of which holds up to `copies` of the shape `unit`."""

    def __init__(self, step: Quantile, axes: Axes, unit: list[int], copies: int) -> None:
        lengths, lows, halos = axes.unfolded()
        tile = _grown(unit, copies, lengths, halos)
        extents = [size + halo for size, halo in zip(tile, halos, strict=True)]
        counts = [ceil_div(length, size) for length, size in zip(lengths, tile, strict=True)]
        workers = [size // least for size, least in zip(tile, unit, strict=True)]

        self.count = math.prod(counts)  # of the tiles
        self.table = math.prod(extents)  # cells in a tile with its halo
        self.strides = strides(extents)  # in that table
        self.steps = axes.steps(self.strides)  # in that table, for each axis of the window
        self.bits = max(8 * step.dtype.itemsize, 32)  # of a key in a register

        # A narrow key lies in the upper bits of its register.
        shift = self.bits - 8 * step.dtype.itemsize
        fields = ranks.fields(step)
        if step.dtype.kind != "f":
            fields["magnitude"] = 0
        for name in ("magnitude", "flip", "rotate", "outside", "low", "high"):
            fields[name] <<= shift

        axis_fields = zip(
            lengths,
            strides(lengths),
            lows,
            map(divisor, counts),
            map(divisor, tile),
            map(divisor, extents),
            map(divisor, workers),
            self.strides,
            strict=True,
        )
        self.ranking = pack(
            _RANKING,
            **fields,
            rank=len(tile),
            channels=axes.channels,
            width=0 if step.dtype.kind == "b" else step.dtype.itemsize,
            shift=shift,
            tiles=self.count,
            table=self.table,
            rows=math.prod(tile[:-1]),
            table_rows=math.prod(extents[:-1]),
            axes=list(axis_fields),
        )


def _grown(unit: list[int], copies: int, lengths: Sequence[int], halos: Sequence[int]) -> list[int]:
    """Double a tile until it holds up to so many units, each time where its halo weighs most."""
    tile = list(unit)
    for _ in range(copies.bit_length() - 1):
        short_axes = [axis for axis, length in enumerate(lengths) if tile[axis] < length]
        if short_axes:
            chosen = max(short_axes, key=lambda axis: (halos[axis] / tile[axis], axis))
            tile[chosen] *= 2
    return tile


def run(writer: Writer, step: Quantile, operands: list[Buffer], out: Buffer | None) -> Buffer:
    """Filter by a network if one serves and its tile fits shared memory, and else by sliding."""
    image = operands[0]
    out = Buffer(image.shape, step.dtype)
    axes = Axes.of(step.shape, step.window, image.itemsize)
    if step.network and _try_network(writer, step, axes, image, out):
        return out
    _slide(writer, step, axes, image, out)
    return out


def _try_network(writer: Writer, step: Quantile, axes: Axes, image: Buffer, out: Buffer) -> bool:
    """Launch the sorting network if its tile fits shared memory, and tell whether it does."""
    lengths, _, _ = axes.unfolded()
    most_columns = _COLUMNS_IN_A_PLANE if len(axes.lengths) == 2 else _COLUMNS_OTHERWISE
    columns = min(lengths[-1], most_columns)
    one_row = [1] * (len(axes.lengths) - 1) + [columns]
    tiles = _Tiles(step, axes, one_row, _NETWORK_PIXELS // columns)
    shared = tiles.table * (tiles.bits // 8 + 1)  # A cell has a key, and a byte for its mark.
    if shared > writer.target(image).room:
        return False

    taps = np.argwhere(step.window.dense()) @ tiles.steps
    cells = pack(_CELLS, taps=taps.tolist(), lows=ranks.lows(step).tolist())
    variant = (tiles.bits, step.network)
    writer.launch(_NETWORK, variant, tiles.count, image, out, tiles.ranking, cells, shared=shared)
    return True


def _slide(writer: Writer, step: Quantile, axes: Axes, image: Buffer, out: Buffer) -> None:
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
    tiles = _Tiles(step, axes, one_walk, _WALKERS)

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
