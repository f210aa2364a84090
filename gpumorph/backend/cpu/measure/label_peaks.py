"""The peaks of each label.

Most pixels lose to a pixel beside them. The nearest offsets are therefore tried first, and few
pixels see their whole window. On a plateau all pixels do, so each label has a budget of
comparisons.
"""

import numpy as np

from gpumorph.backend.cpu import threads
from gpumorph.backend.cpu.kernel import Kernel
from gpumorph.backend.cpu.kernels.constants import LABEL
from gpumorph.backend.cpu.measure.table import lists_of_runs, table
from gpumorph.backend.cpu.native.declaration import SHAPE, ReadOnly
from gpumorph.backend.keys import Codec
from gpumorph.planning.measure import peaks
from gpumorph.planning.measure.step import Measure

_LONGS = ReadOnly(np.int64)
_UNBEATEN = Kernel(
    "measure.peaks.unbeaten",
    _LONGS,  # the runs
    _LONGS,  # for each run, its label's row among the boxes
    _LONGS,  # the boxes
    ReadOnly(np.int8),  # the bytes of the labels
    "in",  # the image
    _LONGS,  # the offsets, the nearest first
    np.int8,  # the marks of the peaks
    np.int64,  # for each label, the comparisons that it may yet take
    SHAPE,
    int,  # the width of a label in bytes
    int,  # the mask of a float's magnitude, or 0
    int,  # the bits to flip in an integer, so that it orders as a signed one
)
_BOXES = Measure(sources=(0,), dtype=np.dtype(int), properties=("box",), sampling=(), zeros=False)
_WORK_PER_PIXEL = 64
_COMPARISONS_PER_PIXEL = 2  # of a label's budget. They take as long as a filter does.
_GREATEST_BUDGET = 2**24  # A single run may spend it all, and cannot be interrupted.


def run(step: peaks.LabelPeaks, operands: list[np.ndarray], out: np.ndarray | None) -> np.ndarray:
    image, labels = operands
    measured = table(_BOXES, labels, None)
    present = measured["label"]
    marks = np.zeros(image.shape, bool)
    full_budgets = peaks.COMPARISONS_PER_LABEL + _COMPARISONS_PER_PIXEL * measured["size"]
    full_budgets = np.minimum(full_budgets, _GREATEST_BUDGET)

    # A box is three starts and then three stops. Missing axes lead, and have length 1.
    boxes = np.zeros((len(present), 2, peaks.MAX_RANK), np.int64)
    boxes[:, 1] = 1
    boxes[:, 0, -image.ndim :] = measured["low"]
    boxes[:, 1, -image.ndim :] = measured["high"] + 1

    squared_lengths = (step.offsets**2).sum(axis=1)
    nearest_first = np.zeros((len(step.offsets), peaks.MAX_RANK), np.int64)
    nearest_first[:, -image.ndim :] = step.offsets[np.argsort(squared_lengths)]

    codec = Codec.of(image.dtype)
    if image.dtype.kind == "f":
        magnitude = codec.magnitude
        flip = 0
    else:
        magnitude = 0
        flip = codec.flip

    def mark(share: range) -> np.ndarray:
        """Mark the peaks in a range of flat indices, and tell which labels were given up."""
        budgets = full_budgets.copy()
        for runs in lists_of_runs(labels, share, zeros=False):
            rows = present.searchsorted(runs[:, LABEL].astype(present.dtype))
            done = 0
            while done < len(runs):
                threads.check_interrupt()
                done += _UNBEATEN.compiled(image.itemsize)(
                    runs[done:],
                    rows[done:],
                    boxes,
                    labels.view(np.int8),
                    image,
                    nearest_first,
                    marks,
                    budgets,
                    image,  # for its shape
                    labels.itemsize,
                    magnitude,
                    flip,
                )
        return budgets < 0

    shares = threads.shares(image.size, _WORK_PER_PIXEL * image.size)
    is_given_up = np.any(threads.each(mark, shares), axis=0)

    # A label is flat if all its pixels are peaks.
    peak_indices = np.flatnonzero(marks)
    peak_rows = present.searchsorted(labels.take(peak_indices))
    counts = np.bincount(peak_rows, minlength=len(present))
    is_flat = (counts == measured["size"]) & (counts >= peaks.LEAST_FLAT_SIZE)

    kinds = marks.view(np.uint8)  # False is NO_PEAK, and True is PEAK.
    kinds.put(peak_indices[is_flat[peak_rows]], peaks.PEAK_OF_A_FLAT_LABEL)

    for row in np.flatnonzero(is_given_up):
        box = tuple(map(slice, measured["low"][row], measured["high"][row] + 1))
        kinds[box][labels[box] == present[row]] = peaks.UNDECIDED
    return kinds
