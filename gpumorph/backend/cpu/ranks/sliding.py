"""Large windows, by the ranks of a tile's pixels, after Weiss.

The tile is sorted once. The window then snakes through it, and keeps a flag for each rank that it
holds, and the count of those below a pivot. So a step costs the cells that enter and leave, and a
short search from the pivot, 64 ranks at a time.

A box or a disk in a plane needs no flags, since vectors of 16-bit coordinates tell which ranks it
holds. A whole row of such windows moves down at once, each with its pivot in a lane.
"""

import functools
import math

import numpy as np

from gpumorph.backend.cpu.filters.tiling import AXIS, Launch, Tiling
from gpumorph.backend.cpu.kernel import Kernel, pack, record, whole
from gpumorph.backend.cpu.kernels.constants import BYTES, RADIX_BITS
from gpumorph.backend.cpu.native.declaration import ReadOnly
from gpumorph.backend.keys import bits_of
from gpumorph.backend.shared import ranks
from gpumorph.integers import ceil_div
from gpumorph.planning.axes import MAX_PIXEL_BYTES, Axes, strides
from gpumorph.planning.filters import cpu_tiles
from gpumorph.planning.ranks.quantile import Quantile

_JOB = record(*ranks.FIELDS, "table", "q", "index", "circle")
_MOVE = record("axis", "first", "count")  # in the list of cells: those in front, then those behind
_CELLS = ReadOnly(np.uint32)
_FILTER = Kernel(
    "ranks.sliding.apply", "in", "out", _JOB, AXIS, _MOVE, _CELLS, "out", np.int64, int, int
)

# A larger tile sorts less halo, but its window holds fewer of the ranks that a search passes.
_HALOS_IN_A_TILE = 2
_LEAST_PIXELS = 1024
_MOST_ABREAST = 181  # a side of the table, whose square must fit 16 bits
_MOST_UPDATES = 2**27  # in a tile, so that Ctrl-C is noticed


def _moving(step: Quantile) -> int:
    return 2 * min(len(front) for front, _ in step.faces)


def passes(step: Quantile) -> int:
    return 32 * (64 + _moving(step)) // step.dtype.itemsize


@functools.lru_cache(maxsize=64)
def lowered(step: Quantile, team: int) -> Launch:
    axes = Axes.of(step.shape, step.window, MAX_PIXEL_BYTES + 1)
    width = step.dtype.itemsize
    circle = _circle(step, axes)
    tile = _tile(axes, _MOST_UPDATES // _moving(step), team, circle > 0)
    extents = [size + halo for size, halo in zip(tile, axes.halos, strict=True)]
    in_table = strides(extents)
    table = whole(math.prod(extents) + BYTES, 1)
    columns = axes.lengths, axes.lows, axes.halos, tile, strides(axes.lengths), in_table
    records = np.array(list(zip(*columns, strict=True)), AXIS)
    steps = axes.steps(in_table)
    count = cpu_tiles.count(axes.lengths, tile)
    tiles = Tiling(records, 1, steps, count, table, np.array(axes.places))

    cells = [np.argwhere(step.window.dense()) @ steps]
    moves = []
    faces = dict(zip(axes.places, step.faces, strict=True))
    # The cheapest axis comes first, and of equal ones the last, along which results lie.
    for axis in sorted(faces, key=lambda axis: (len(faces[axis][0]), -axis)):
        moves.append((axis, sum(map(len, cells)), len(faces[axis][0])))
        cells += [face @ steps for face in faces[axis]]
    fields = {"q": bits_of(step.q, np.dtype(float)), "index": step.index(step.window.area)}
    job = pack(_JOB, **ranks.fields(step), table=table, circle=circle, **fields)
    # Keys and marks; two lists to sort between, of which one ends as ranks and flags; counts
    room = 2 * table + (16 * table + 4 * 2**RADIX_BITS + 4 * BYTES) // width
    tables = np.array(moves, _MOVE), np.concatenate(cells).astype(np.uint32)
    return Launch(_FILTER.compiled(width), tiles, job, tables, (room, step.dtype))


def _circle(step: Quantile, axes: Axes) -> int:
    """Return the squared radius if the window is all of its box within a circle, and else 0."""
    *others, tall, wide = axes.halos
    if any(others) or tall % 2 or wide % 2 or not 0 < min(tall, wide) <= max(tall, wide) < 160:
        return 0
    squares = np.add.outer(*(np.arange(-n // 2, n // 2 + 1) ** 2 for n in (tall, wide)))
    cells = step.window.dense().reshape(squares.shape)
    return int(squares[cells].max()) * np.array_equal(squares <= squares[cells].max(), cells)


def _tile(axes: Axes, most_pixels: int, team: int, is_abreast: bool) -> list[int]:
    spanned = [axis for axis, halo in enumerate(axes.halos) if halo] or [len(axes.halos) - 1]
    least = _LEAST_PIXELS ** (1 / len(spanned))
    tile = [1] * len(axes.halos)
    for axis in spanned:
        tile[axis] = min(int(max(_HALOS_IN_A_TILE * axes.halos[axis], least)), axes.lengths[axis])
        if is_abreast:
            tile[axis] = min(tile[axis], _MOST_ABREAST - axes.halos[axis])
    while max(tile) > 1 and (
        math.prod(tile) > most_pixels or cpu_tiles.count(axes.lengths, tile) < team
    ):
        tile[tile.index(max(tile))] -= max(tile) // 2
    return [
        ceil_div(length, ceil_div(length, size))
        for length, size in zip(axes.lengths, tile, strict=True)
    ]
