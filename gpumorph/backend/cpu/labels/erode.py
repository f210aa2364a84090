"""Eroding labels by a window of at most three a side, in one pass that compares with the centre."""

import numpy as np

from gpumorph.backend.cpu import threads
from gpumorph.backend.cpu.kernel import Kernel
from gpumorph.backend.cpu.kernels.constants import BLOCK
from gpumorph.integers import ceil_div
from gpumorph.planning.labels.neighbours import Interior

_ERODE = Kernel(
    "labels.erode.interior", "in", "out", np.int64, np.int64, int, int, np.int64, np.int64, int, int
)


def run(step: Interior, operands: list[np.ndarray], out: np.ndarray | None) -> np.ndarray:
    labels = operands[0]
    offsets = step.window.offsets
    out = np.empty(labels.shape, labels.dtype) if out is None else out
    length = labels.shape[-1]
    batch = ceil_div(BLOCK, length)
    threads.run(
        _ERODE.compiled(labels.itemsize),
        (labels, out, np.array(labels.shape, np.int64), offsets, step.outside_counts, batch),
        items=ceil_div(labels.size, length * batch),
        work=4 * labels.nbytes,
        scratch=(2 * len(offsets), np.int64),
    )
    return out
