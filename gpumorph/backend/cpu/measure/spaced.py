"""Thinning out points on a grid whose cells are as wide as the spacing."""

import functools
import itertools
import math

import numpy as np

from gpumorph.backend.cpu.kernel import Kernel
from gpumorph.backend.cpu.native.declaration import ReadOnly
from gpumorph.planning.axes import strides
from gpumorph.planning.measure.peaks import Spaced

_LONGS = ReadOnly(np.int64)
_SPACED = Kernel("measure.peaks.spaced", *[_LONGS] * 4, np.int64, np.int64, int, int, widths=(8,))


def run(step: Spaced, operands: list[np.ndarray], out: np.ndarray | None) -> np.ndarray:
    [rows] = operands
    points = np.ascontiguousarray(rows[:, :-1])
    groups = np.ascontiguousarray(rows[:, -1])
    places = points // step.spacing + 1  # The grid has an empty cell on either side.
    counts = (places.max(axis=0) + 2).tolist()
    steps = np.array(strides(counts))
    latest = np.zeros(counts, np.int64)
    earlier = np.empty(len(points), np.int64)
    norm = 0 if step.norm == math.inf else int(step.norm)
    around = _around(len(counts)) @ steps
    _SPACED.compiled(8)(points, groups, places @ steps, around, latest, earlier, step.spacing, norm)
    return earlier >= 0


@functools.cache
def _around(rank: int) -> np.ndarray:
    return np.array(list(itertools.product((0, -1, 1), repeat=rank)))
