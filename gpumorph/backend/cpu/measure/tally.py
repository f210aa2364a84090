"""The sums and extremes of a crop's labels, in one pass over its pixels and one for the squares."""

import numpy as np

from gpumorph.backend.cpu.kernel import Kernel
from gpumorph.backend.cpu.native.declaration import ReadOnly
from gpumorph.planning.measure import crops

_TALLY = Kernel("measure.crops.tally", "in", ReadOnly(np.float64), np.float64)
_SPREAD = Kernel("measure.crops.spread", "in", ReadOnly(np.float64), np.float64)


def run(step: crops.Tally, operands: list[np.ndarray], out: np.ndarray | None) -> np.ndarray:
    labels, image = operands
    values = image.astype(np.float64, copy=False)
    table = np.zeros((crops.ROWS, len(crops.COLUMNS)))
    if not _TALLY.compiled(labels.itemsize)(labels, values, table):
        return table[:0]
    if step.has_squares:
        _SPREAD.compiled(labels.itemsize)(labels, values, table)
    return table
