"""Thinning pixel by pixel, on one thread."""

import numpy as np

from gpumorph.backend.cpu import threads
from gpumorph.backend.cpu.kernel import Kernel
from gpumorph.backend.cpu.native.declaration import ReadOnly
from gpumorph.planning.skeletons.in_order import ThinInOrder, removable
from gpumorph.planning.skeletons.step import AROUND

_AT_ONCE = 2**22  # pixels in one call of the kernel, so that Ctrl-C is noticed

_THIN = Kernel(
    "skeletons.in_order.thin",
    "out",  # the mask, with a margin
    ReadOnly(np.int64),  # the cells to visit
    ReadOnly(np.int64),  # the offsets of a cell's neighbours
    "in",  # for each code of the neighbours, whether the cell goes
    widths=(1,),
)


def run(step: ThinInOrder, operands: list[np.ndarray], out: np.ndarray | None) -> np.ndarray:
    priorities = operands[0]
    is_inside = priorities != 0
    mask = np.pad(is_inside, 1)
    order = np.flatnonzero(mask).take(np.argsort(priorities[is_inside]))
    offsets = np.array(AROUND, np.int64) @ (mask.shape[1], 1)
    for start in range(0, len(order), _AT_ONCE):
        threads.check_interrupt()
        _THIN.compiled(1)(mask, order[start : start + _AT_ONCE], offsets, removable())
    return mask[1:-1, 1:-1].copy()
