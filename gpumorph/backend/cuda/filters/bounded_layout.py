"""How a large window with heights is cut into parts and clusters, and its tile into patches.

bounded.cu explains the words. Coordinates here are along the merged axes of `Axes`. The bare
numbers in the counts of work are estimates of instructions; see `gpumorph.backend.cuda.work`.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gpumorph.backend.cuda.filters import routing
from gpumorph.backend.cuda.filters.tile_layout import MAX_WARPS, RESERVED_BYTES, Tile
from gpumorph.backend.cuda.kernel import WARP
from gpumorph.backend.cuda.work import SMALLEST_SHARE, Format, Target, Work
from gpumorph.integers import ceil_div, round_up
from gpumorph.planning.axes import Axes
from gpumorph.planning.filters.prices import Task

RUN = 4  # A cluster is so many runs of so many cells.

# Bounds pay only if the window has so many cells, and a cluster has so many on average.
_FEWEST_CELLS = 256
_FEWEST_MEMBERS = 8

_PER_LOWEST = 32  # instructions for a cell of the table of lowest pixels
# Instructions for a result in a photograph: in any window, and more for each part and each cell.
_PER_RESULT = 1000
_PER_PART = 100
_PER_CELL = 0.5
# Two blocks at once hide each other's waits, so a block that leaves no room for a second must be
# this much cheaper.
_ALONE = 1.15
# Smaller parts are tried until they cost this many times the least price so far.
_PAST_THE_BEST = 1.5


class Clusters(NamedTuple):
    """The shape of a cluster, and the two steps that make it."""

    shape: np.ndarray
    hops: np.ndarray  # two moves: from one cell of a run to the next, and from run to run


class Patch(NamedTuple):
    """The results that a warp takes at a time."""

    height: int  # in rows
    width: int  # in elements


class Tables(NamedTuple):
    """Where a tile's other tables start in shared memory, in cells, and where the last ends."""

    results: int
    guards: int  # 0 if there are none
    end: int


class Layout(NamedTuple):
    """A window as a grid of equal parts, and the tile that takes them in turn."""

    part: np.ndarray  # the shape of a part
    clusters: Clusters
    patch: Patch
    tile: Tile
    tables: Tables
    shared_bytes: int
    warps: int  # in a block
    work: Work

    def in_table(self, moves: np.ndarray) -> np.ndarray:
        """Return how far each of some moves, given along each axis, leads in the tile's table."""
        return moves @ np.array([*self.tile.strides[:-1], self.tile.axes.channels])


def cells_of(task: Task) -> np.ndarray:
    """Return the coordinates of the window's cells, a row each, in C order."""
    return np.argwhere(task.window.dense().reshape(np.add(task.axes.halos, 1)))


def numbered(cells: np.ndarray, shape: np.ndarray) -> np.ndarray:
    """Return for each cell the number of its box, in a grid of boxes of this shape."""
    boxes = cells // shape
    return np.ravel_multi_index(tuple(boxes.T), boxes.max(axis=0) + 1)


def _count(cells: np.ndarray, shape: np.ndarray) -> int:
    """Return how many boxes have cells, in a grid of boxes of this shape."""
    return int(np.count_nonzero(np.bincount(numbered(cells, shape))))


def _clusters(axes: Axes, cells: np.ndarray) -> Clusters | None:
    """Return the clusters of a window, or None if it is too small or too sparse for bounds."""
    if len(cells) < _FEWEST_CELLS:
        return None

    # Each hop goes along the axis with the most clusters so far. So a cluster is usually a square,
    # and in a window that is nearly a line it is a line.
    sizes = np.add(axes.halos, 1)
    shape = np.ones_like(sizes)
    hops = np.zeros((2, len(sizes)), int)
    for hop in hops:
        axis = max(range(len(sizes)), key=lambda a: (sizes[a] / shape[a], a))
        hop[axis] = shape[axis]
        shape[axis] *= RUN
    return Clusters(shape, hops) if len(cells) >= _FEWEST_MEMBERS * _count(cells, shape) else None


def choose(task: Task, guarded: bool, target: Target) -> Layout | None:
    """Return the layout with the least work, or None if bounds do not pay or no tile fits.

    A `guarded` layout has room for guards.
    """
    axes = task.axes
    cells = cells_of(task)
    clusters = _clusters(axes, cells)
    if clusters is None:
        return None

    bits = 8 * task.width
    form = Format.of(bits)
    ragged = routing.is_ragged(axes, bits, target)
    patch = _patch(axes, clusters)
    # A part has whole clusters, and all parts start at the same pixel of a word.
    grain = clusters.shape.copy()
    grain[-1] = math.lcm(grain[-1], form.word)

    def layouts(part: np.ndarray) -> Iterator[Layout]:
        parts = _count(cells, part)
        of_a_part = axes._replace(halos=tuple((part - 1).tolist()))
        for tile in _tiles(of_a_part, form, ragged, patch):
            tables = _tables(tile, guarded)
            shared_bytes = tile.shared_bytes(tables.end)
            if shared_bytes > target.room:
                return
            # A multiprocessor has registers for `MAX_WARPS`, as one block or as two.
            two_fit = 2 * shared_bytes + RESERVED_BYTES <= target.room
            warps = MAX_WARPS // 2 if two_fit else MAX_WARPS
            work = _work(tile, warps, parts, len(cells))
            yield Layout(part, clusters, patch, tile, tables, shared_bytes, warps, work)

    def price(layout: Layout) -> float:
        is_alone = layout.warps == MAX_WARPS
        return layout.work._replace(launches=0).price * (_ALONE if is_alone else 1)

    best = None
    for part in _part_shapes(np.add(axes.halos, 1), grain):
        layout = min(layouts(part), key=price, default=None)
        if layout is None:
            continue
        if best is None or price(layout) < price(best):
            best = layout
        elif price(layout) > _PAST_THE_BEST * price(best):
            break
    return best


def probes(layout: Layout) -> list[int]:
    """Return some results of a patch, whose clusters cover all the pixels that the others' do.

    They are given as offsets from the first result. Along each axis they lie a cluster apart, and
    they include the last result.
    """
    height, width = layout.patch
    *_, cluster_height, cluster_width = layout.clusters.shape
    channels = layout.tile.axes.channels
    rows = [row for row in range(height) if row % cluster_height == 0 or row == height - 1]
    columns = [
        column
        for column in range(width)
        if column // channels % cluster_width == 0 or column + channels >= width
    ]
    return [row * layout.tile.pitch + column for row in rows for column in columns]


def _patch(axes: Axes, clusters: Clusters) -> Patch:
    """Return a patch as high as a run, unless the image or a cluster is a single row."""
    is_low = axes.lengths[-2] < RUN or clusters.shape[-2] == 1
    height = 1 if is_low else RUN
    return Patch(height, WARP // height)


def _part_shapes(sizes: np.ndarray, grain: np.ndarray) -> Iterator[np.ndarray]:
    """Yield ever smaller multiples of `grain`, for the parts of a window of these sizes."""
    shape = np.array([*map(round_up, sizes, grain)])
    while True:
        yield shape.copy()
        reducible = np.where(shape > grain, shape, 0)
        if not reducible.any():
            return
        # Cut the longest side into a third more parts, and at least into one more.
        axis = reducible.argmax()
        count = ceil_div(sizes[axis], shape[axis])
        equal = round_up(ceil_div(sizes[axis], count + 1 + count // 3), grain[axis])
        shape[axis] = min(equal, shape[axis] - grain[axis])


def _tiles(axes: Axes, form: Format, ragged: bool, patch: Patch) -> Iterator[Tile]:
    """Yield tiles from one patch up. Each is twice the last, along the axis that wastes most."""
    lengths, _, halos = axes.unfolded()
    sizes = [*[1] * (len(lengths) - 2), patch.height, patch.width]
    while math.prod(sizes) <= SMALLEST_SHARE:
        tile = Tile(axes, form, ragged, tuple(sizes[:-1]), sizes[-1])
        if patch.height > 1:
            # The rows of a patch lie in different banks if they are an odd number of widths apart.
            tile = tile._replace(padding=(patch.width - tile.pitch) % (2 * patch.width))
        yield tile

        growing = [axis for axis, count in enumerate(tile.counts) if count > 1]
        if not growing:
            return
        sizes[max(growing, key=lambda axis: (halos[axis] / sizes[axis], axis))] *= 2


def _tables(tile: Tile, guarded: bool) -> Tables:
    """Lay out the pixels, the lowest pixels, the results, and a byte of guards for each pixel."""
    results = 2 * tile.cells
    end = results + tile.outputs
    if not guarded:
        return Tables(results, guards=0, end=end)
    return Tables(results, guards=end, end=end + ceil_div(tile.cells, tile.format.cell_bytes))


def _work(tile: Tile, warps: int, parts: int, cells: int) -> Work:
    """Count the work of so many parts, which have so many cells together."""
    per_part = tile.cells * _PER_LOWEST + tile.outputs * _PER_PART
    per_block = parts * per_part + tile.outputs * (_PER_RESULT + cells * _PER_CELL)
    moving = tile.moving(warps)
    instructions = parts * moving.instructions + tile.blocks * per_block
    return Work(instructions, parts * moving.bytes)
