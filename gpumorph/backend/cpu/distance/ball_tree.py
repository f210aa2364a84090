"""Local thickness, by searching a tree of boxes for the largest ball that holds each pixel.

The greatest radius in a box says little near a wall, which all the large balls only just miss. So a
box also has a point that stands for its nearest zeros. A ball cannot reach past its nearest zero,
so a pixel that is farther than that point from all of the box's centres lies in none of its balls.

A packet of 64 pixels descends together, in vectors, and takes the half with the larger balls first.
"""

import functools
import math
from collections.abc import Iterator

import numpy as np

from gpumorph.backend.cpu import threads
from gpumorph.backend.cpu.kernel import Kernel, record
from gpumorph.backend.cpu.kernels.constants import BYTES
from gpumorph.backend.cpu.kernels.distance.constants import LEAF_LEVEL, PACKET_LEVEL, PLACES, POINT
from gpumorph.backend.cpu.native.declaration import ReadOnly
from gpumorph.integers import ceil_div
from gpumorph.planning.axes import strides

_DOUBLE = np.dtype(float)
_LONG = np.dtype(np.int64)

_AXIS = np.dtype([("length", _LONG), ("stride", _LONG), ("weight", _DOUBLE)])
_LEVEL = record(
    "split",  # the axis along which a box is two boxes of the level below
    "first",  # the index of the level's first node
)
# A level's boxes along one axis
_GRID = record(
    "log_side",  # their side, as a power of two
    "count",
)

_TREE = (
    ReadOnly(_DOUBLE),  # radii: of the ball around each pixel
    _AXIS,  # axes: of the image
    _LEVEL,  # levels: from single pixels up to the roots
    _GRID,  # grids: for each level and axis
    _LONG,  # cells: the coordinates of a packet's pixels, of which the first are a leaf's
    _DOUBLE,  # nodes: of all levels from the leaves up
    _LONG,  # corner: scratch space for a box's coordinates
)
_BUILD = Kernel(
    "distance.ball_tree.build",
    *_TREE,
    int,  # level: whose nodes are filled
    int,  # start: the level's first box to fill
    int,  # stop: the box after the last
    widths=(8,),
)
_SEARCH = Kernel(
    "distance.ball_tree.search",
    *_TREE,
    _LONG,  # stack: scratch space for a box of each level
    _DOUBLE,  # packet: scratch space for the rows of a packet
    "out",  # out: the image of float32 or float64 that is written
    _LONG,  # progress: the range of packets that is left
    widths=(4, 8),
)

_BOXES_IN_A_PIECE = 2**10  # that a thread takes at a time


def search(radii: np.ndarray, weights: tuple[float, ...], reach: list[int], out: np.ndarray) -> int:
    """Write the local thickness to `out`, and return how many tests of a packet that took.

    `reach` is how far the largest ball reaches along each axis, and must not be 0 along all.
    """
    rank = radii.ndim
    axes = np.array([*zip(radii.shape, strides(radii.shape), weights, strict=True)], _AXIS)
    splits = [*_splits(radii.shape, weights, reach)]

    grids = np.zeros((1 + len(splits), rank), _GRID)
    for level, axis in enumerate(splits, start=1):
        grids["log_side"][level:, axis] += 1
    grids["count"] = ceil_div(axes["length"], 1 << grids["log_side"])
    counts = [math.prod(grid["count"].tolist()) for grid in grids]

    levels = np.zeros(len(grids), _LEVEL)
    levels["split"][1:] = splits
    levels["first"][LEAF_LEVEL + 1 :] = np.cumsum(counts[LEAF_LEVEL:-1])
    nodes = np.empty((sum(counts[LEAF_LEVEL:]), POINT + rank))

    cells = np.zeros((1, rank), _LONG)
    for axis in splits[:PACKET_LEVEL]:
        second_half = cells.copy()
        second_half[:, axis] += cells[:, axis].max() + 1
        cells = np.concatenate([cells, second_half])
    tree = radii, axes, levels, grids, cells, nodes

    def build(level: int, piece: tuple[int, int]) -> None:
        _BUILD.compiled(8)(*tree, np.empty(rank, _LONG), level, *piece)

    for level in range(LEAF_LEVEL, len(levels)):
        threads.each(functools.partial(build, level), _pieces(counts[level]))

    def search_packets(piece: tuple[int, int]) -> int:
        corner = np.empty(rank, _LONG)
        stack = np.empty((len(levels), rank + 1), _LONG)
        # The packet starts on a line of the cache, so that no vector straddles two.
        room = np.empty(PLACES + rank * len(cells) + BYTES)
        packet = room[-room.ctypes.data % BYTES // room.itemsize :]
        progress = np.array(piece, _LONG)
        tests = 0
        while progress[0] < progress[1]:  # The kernel returns now and then, for Ctrl-C's sake.
            threads.check_interrupt()
            tests += _SEARCH.compiled(out.itemsize)(*tree, corner, stack, packet, out, progress)
        return tests

    return sum(threads.each(search_packets, _pieces(counts[PACKET_LEVEL])))


def _splits(shape: tuple[int, ...], weights: tuple[float, ...], reach: list[int]) -> Iterator[int]:
    """Yield the axes along which a box doubles in turn, until it spans all that a ball can."""
    sides = {axis: 1 for axis, far in enumerate(reach) if far}

    def is_whole(axis: int) -> bool:
        return sides[axis] >= shape[axis]

    def precedence(axis: int) -> tuple[bool, float, int]:
        """The side that is shortest in space is doubled next, since cubes bound best."""
        return is_whole(axis), weights[axis] * sides[axis] ** 2, -axis

    while math.prod(sides.values()) < 2**PACKET_LEVEL or not all(map(is_whole, sides)):
        axis = min(sides, key=precedence)
        sides[axis] *= 2
        yield axis


def _pieces(count: int) -> list[tuple[int, int]]:
    """Return the starts and the stops that share out so many boxes."""
    starts = range(0, count, _BOXES_IN_A_PIECE)
    return [(start, min(start + _BOXES_IN_A_PIECE, count)) for start in starts]
