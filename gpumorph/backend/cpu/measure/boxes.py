"""The boxes of a crop's labels, in one pass over its pixels."""

import numpy as np

from gpumorph.backend.cpu.kernel import Kernel
from gpumorph.backend.cpu.native.declaration import SHAPE
from gpumorph.planning.measure import crops

_BOXES = Kernel(
    "measure.crops.boxes",
    "in",  # the labels
    SHAPE,
    np.int32,  # the table of boxes
)


def run(step: crops.Boxes, operands: list[np.ndarray], out: np.ndarray | None) -> np.ndarray:
    [labels] = operands
    table = np.zeros((crops.ROWS, 2 * crops.MAX_RANK), np.int32)
    # If some label has no row, `greatest` is -1 and the result is empty.
    greatest = _BOXES.compiled(labels.itemsize)(labels, labels, table)
    return table[: greatest + 1]
