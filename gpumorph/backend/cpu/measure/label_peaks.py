"""The peaks of each label.

Most pixels lose to a pixel beside them. The nearest offsets are therefore tried first, and few
pixels see their whole window.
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
    SHAPE,
    int,  # the width of a label in bytes
    int,  # the mask of a float's magnitude, or 0
    int,  # the bits to flip in an integer, so that it orders as a signed one
)
_BOXES = Measure(sources=(0,), dtype=np.dtype(int), properties=("box",), sampling=(), zeros=False)
_WORK_PER_PIXEL = 64


def run(step: peaks.LabelPeaks, operands: list[np.ndarray], out: np.ndarray | None) -> np.ndarray:
    image, labels, known = operands
    measured = table(_BOXES, labels, None)
    present = measured["label"]
    marks = np.logical_and(known, labels)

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

    def mark(share: range) -> None:
        for runs in lists_of_runs(labels, share, zeros=False):
            rows = present.searchsorted(runs[:, LABEL].astype(present.dtype))
            _UNBEATEN.compiled(image.itemsize)(
                runs,
                rows,
                boxes,
                labels.view(np.int8),
                image,
                nearest_first,
                marks,
                image,  # for its shape
                labels.itemsize,
                magnitude,
                flip,
            )

    threads.each(mark, threads.shares(image.size, _WORK_PER_PIXEL * image.size))

    # A label is flat if all its pixels are peaks.
    peak_indices = np.flatnonzero(marks)
    peak_rows = present.searchsorted(labels.take(peak_indices))
    counts = np.bincount(peak_rows, minlength=len(present))
    is_flat = (counts == measured["size"]) & (counts >= peaks.LEAST_FLAT_SIZE)

    kinds = marks.view(np.uint8)  # False is NO_PEAK, and True is PEAK.
    kinds.put(peak_indices[is_flat[peak_rows]], peaks.PEAK_OF_A_FLAT_LABEL)
    return kinds
