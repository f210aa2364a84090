"""Quantiles, tile by tile; the files in kernels/ranks/ explain the two methods."""

import math

import numpy as np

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
from gpumorph.integers import ceil_div
from gpumorph.planning.axes import Axes, strides
from gpumorph.planning.ranks.quantile import NETWORKS, Quantile

_WALKERS = 128
_LEAST_STEPS = 16
_NETWORK_PIXELS = 4096
_MOST_SCRATCH = 2**28  # bytes, unless one tile needs more

_AXIS = struct(
    **longs("length stride low"),
    **dict.fromkeys(("tiles", "size", "extent", "workers"), DIVISOR),
    table_stride=INT,
)
_RANKING = struct(
    **longs(" ".join(ranks.FIELDS)),
    **ints("rank channels width shift tiles table rows table_rows"),
    axes=(_AXIS, 8),
)
_CELLS = struct(taps=(INT, max(NETWORKS)), lows=(INT, max(NETWORKS) + 1))
_WALK = struct(q=np.dtype(float), **ints("axis steps stride moving span index"))
_NETWORK = Module("ranks/network.cu", (32, 64), SIZE=NETWORKS).kernel(
    "quantile_network", ANY, ANY, _RANKING, _CELLS
)
_SLIDING = Module("ranks/sliding.cu", (32, 64), SHARED=(0, 1)).kernel(
    "quantile_sliding", ANY, ANY, Pointer(4), Pointer(1), Pointer(4, True), _RANKING, _WALK
)


class _Tiles:
    """`first` is the least tile, which is doubled until it holds so many of itself."""

    def __init__(self, step: Quantile, axes: Axes, first: list[int], copies: int) -> None:
        (lengths, lows, halos) = axes.unfolded()
        tile = [*first]
        for _ in range(copies.bit_length() - 1):
            if short := [axis for axis, length in enumerate(lengths) if tile[axis] < length]:
                tile[max(short, key=lambda a: (halos[a] / tile[a], a))] *= 2
        extents = [size + halo for size, halo in zip(tile, halos, strict=True)]
        counts = [ceil_div(length, size) for length, size in zip(lengths, tile, strict=True)]
        self.count = math.prod(counts)
        self.table = math.prod(extents)
        self.strides = strides(extents)
        self.steps = axes.steps(self.strides)
        self.bits = max(8 * step.dtype.itemsize, 32)

        fields = ranks.fields(step)
        shift = self.bits - 8 * step.dtype.itemsize
        fields["magnitude"] *= step.dtype.kind == "f"
        for name in ("magnitude", "flip", "rotate", "outside", "low", "high"):
            fields[name] <<= shift
        workers = [size // least for size, least in zip(tile, first, strict=True)]
        divisors = ([*map(divisor, each)] for each in (counts, tile, extents, workers))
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
            axes=list(zip(lengths, strides(lengths), lows, *divisors, self.strides, strict=True)),
        )


def run(writer: Writer, step: Quantile, operands: list[Buffer], out: Buffer | None) -> Buffer:
    image = operands[0]
    out = Buffer(operands[0].shape, step.dtype)
    axes = Axes.of(step.shape, step.window, image.itemsize)
    room = writer.target(image).room
    cells = np.argwhere(step.window.dense())
    if step.network:
        wide = min(axes.unfolded()[0][-1], 128 if len(axes.lengths) == 2 else 64)
        tiles = _Tiles(step, axes, [1] * (len(axes.lengths) - 1) + [wide], _NETWORK_PIXELS // wide)
        if (shared := tiles.table * (tiles.bits // 8 + 1)) <= room:
            taps = pack(_CELLS, taps=(cells @ tiles.steps).tolist(), lows=ranks.lows(step).tolist())
            arguments = image, out, tiles.ranking, taps
            variant = tiles.bits, step.network
            writer.launch(_NETWORK, variant, tiles.count, *arguments, shared=shared)
            return out

    # Threads lie side by side along the last axis, so another is walked if it is as cheap.
    faces = dict(zip(axes.places, step.faces, strict=True))
    if axes.channels > 1:  # There a step of one element would change the channel.
        faces[len(axes.lengths) - 1] = cells, cells
    axis = min(faces, key=lambda axis: (len(faces[axis][0]), axis))
    first = [1] * len(axes.lengths)
    first[axis] = min(max(_LEAST_STEPS, axes.halos[axis] // 2), 256, axes.unfolded()[0][axis])
    tiles = _Tiles(step, axes, first, _WALKERS)
    offsets = np.concatenate([cells, *faces[axis]]) @ tiles.steps
    holds = np.zeros(offsets.max() + 1, np.int8)
    holds[offsets] = 1
    walk = pack(
        _WALK,
        q=step.q,
        axis=axis,
        steps=first[axis],
        stride=tiles.strides[axis],
        moving=len(faces[axis][0]),
        span=len(holds),
        index=step.index(len(cells)),
    )
    size = (tiles.table + tiles.table % 2) * (8 + tiles.bits // 8)
    blocks = tiles.count
    scratch = None
    shared = size
    if size > room:
        blocks = max(min(blocks, MAX_RESIDENT_BLOCKS, _MOST_SCRATCH // size), 1)
        scratch = Buffer(blocks * size // 4, INT)
        shared = 0
    tables = Buffer.holding(offsets.astype(INT)), Buffer.holding(holds)
    arguments = image, out, *tables, scratch, tiles.ranking, walk  # type: ignore[assignment]
    variant = tiles.bits, int(scratch is None)
    writer.launch(_SLIDING, variant, blocks, *arguments, block=(_WALKERS,), shared=shared)
    return out
