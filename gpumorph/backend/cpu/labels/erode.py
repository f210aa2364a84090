"""Eroding labels by a window of at most three a side, in one pass that compares with the centre."""

import numpy as np

from gpumorph.backend.cpu import threads
from gpumorph.backend.cpu.kernel import Kernel
from gpumorph.backend.cpu.kernels.constants import BLOCK
from gpumorph.integers import ceil_div
from gpumorph.planning.labels.neighbours import Interior

_ERODE = Kernel(
    "labels.erode.interior",
    "in",  # the labels
    "out",  # the result
    np.int64,  # the shape of the labels
    np.int64,  # the offsets of the window's cells along each axis
    int,  # whether the outside counts as background
    int,  # the rows in an item
    np.int64,  # the scratch memory, with two words for each offset
    np.int64,  # the counter of the items that have been claimed
    int,  # the number of items
    int,  # how many items this call may claim
)


def run(step: Interior, operands: list[np.ndarray], out: np.ndarray | None) -> np.ndarray:
    labels = operands[0]
    offsets = step.window.offsets
    out = np.empty(labels.shape, labels.dtype) if out is None else out
    shape = np.array(labels.shape, np.int64)
    length = labels.shape[-1]
    batch = ceil_div(BLOCK, length)
    threads.run(
        _ERODE.compiled(labels.itemsize),
        (labels, out, shape, offsets, step.outside_counts, batch),
        items=ceil_div(labels.size, length * batch),
        work=4 * labels.nbytes,
        scratch=(2 * len(offsets), np.int64),
    )
    return out
