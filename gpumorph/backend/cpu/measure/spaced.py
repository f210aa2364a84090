"""Thinning out points on a grid whose cells are as wide as the spacing."""

import functools
import itertools
import math

import numpy as np

from gpumorph.backend.cpu.kernel import Kernel
from gpumorph.backend.cpu.kernels.measure.constants import MAXIMUM_NORM, REMOVED
from gpumorph.backend.cpu.native.declaration import ReadOnly
from gpumorph.planning.axes import strides
from gpumorph.planning.measure.peaks import Spaced

_LONGS = ReadOnly(np.int64)
_SPACED = Kernel(
    "measure.peaks.spaced",
    _LONGS,  # the coordinates of the points
    _LONGS,  # each point's group
    _LONGS,  # each point's cell, as a flat index in the grid
    _LONGS,  # the flat offsets from a cell to itself and its neighbours
    np.int64,  # for each cell, a link to its latest kept point
    np.int64,  # for each point, a link to the kept point before it in its cell, or REMOVED
    int,  # the spacing
    int,  # the norm
    widths=(8,),
)


def run(step: Spaced, operands: list[np.ndarray], out: np.ndarray | None) -> np.ndarray:
    [rows] = operands
    points = np.ascontiguousarray(rows[:, :-1])
    groups = np.ascontiguousarray(rows[:, -1])

    positions = points // step.spacing + 1  # The grid has an empty cell on either side.
    grid_shape = (positions.max(axis=0) + 2).tolist()
    grid_strides = np.array(strides(grid_shape))
    cells = positions @ grid_strides
    around = _around(len(grid_shape)) @ grid_strides

    latest = np.zeros(grid_shape, np.int64)
    earlier = np.empty(len(points), np.int64)
    norm = MAXIMUM_NORM if step.norm == math.inf else int(step.norm)
    _SPACED.compiled(8)(points, groups, cells, around, latest, earlier, step.spacing, norm)
    return earlier != REMOVED


@functools.cache
def _around(rank: int) -> np.ndarray:
    """Return the offsets from a cell to itself, which comes first, and to its neighbours."""
    return np.array(list(itertools.product((0, -1, 1), repeat=rank)))
