"""The sums and extremes of a crop's labels, in one pass over its pixels and one for the squares."""

import numpy as np

from gpumorph.backend.cpu.kernel import Kernel
from gpumorph.backend.cpu.native.declaration import ReadOnly
from gpumorph.planning.measure import crops

_TALLY = Kernel(
    "measure.crops.tally",
    "in",  # the labels
    ReadOnly(np.float64),  # the image
    np.float64,  # the table, as zeros
)
_SPREAD = Kernel(
    "measure.crops.spread",
    "in",  # the labels
    ReadOnly(np.float64),  # the image
    np.float64,  # the table, as `tally` has filled it
)


def run(step: crops.Tally, operands: list[np.ndarray], out: np.ndarray | None) -> np.ndarray:
    labels, image = operands
    values = image.astype(np.float64, copy=False)
    table = np.zeros((crops.ROWS, len(crops.COLUMNS)))
    if not _TALLY.compiled(labels.itemsize)(labels, values, table):
        return table[:0]  # The crop does not suit this step.
    if step.has_squares:
        _SPREAD.compiled(labels.itemsize)(labels, values, table)
    return table
