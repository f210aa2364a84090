"""Convex hulls, from the ends of each label's runs."""

import numpy as np

from gpumorph.backend.cpu.kernel import Kernel
from gpumorph.backend.cpu.native.declaration import ReadOnly
from gpumorph.planning.objects.hulls import Hulls

_RUN_FIELDS = 4  # of which the label is the first
_SCRATCH_FOR_A_ROW = 6  # the two ends of the row, and two points of a chain

_LIST_RUNS = Kernel(
    "objects.hulls.list_runs",
    "in",  # the labels
    np.int64,  # room for the runs
    int,  # the columns of the image
    widths=(1, 4, 8),
    usual=(1, 4),
)
_FILL = Kernel(
    "objects.hulls.fill",
    ReadOnly(np.int64),  # the runs
    "out",  # the result, at first zeros
    int,  # the columns of the image
    np.int64,  # the scratch memory
    widths=(1,),
)


def run(step: Hulls, operands: list[np.ndarray], out: np.ndarray | None) -> np.ndarray:
    labels = operands[0]
    rows, columns = labels.shape
    list_runs = _LIST_RUNS.compiled(labels.itemsize)

    # A mask has at most one run in each row. Labels may need a second try, with more room.
    runs = np.empty((rows, _RUN_FIELDS), np.int64)
    count = list_runs(labels, runs, columns)
    if count > len(runs):
        runs = np.empty((count, _RUN_FIELDS), np.int64)
        list_runs(labels, runs, columns)
    runs = runs[:count]
    if labels.dtype.kind != "b":
        runs = runs.take(np.argsort(runs[:, 0], kind="stable"), axis=0)

    result = np.zeros(labels.shape, bool)
    scratch = np.empty(_SCRATCH_FOR_A_ROW * (rows + 1), np.int64)
    _FILL.compiled(1)(runs, result, columns, scratch)
    return result
