"""The peaks of each label. Most pixels lose to one beside them, so few see their whole window."""

import numpy as np

from gpumorph.backend.cpu import threads
from gpumorph.backend.cpu.kernel import Kernel
from gpumorph.backend.cpu.kernels.constants import LABEL
from gpumorph.backend.cpu.measure.table import each_list, table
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
    _LONGS,  # the offsets
    np.int8,  # the marks
    SHAPE,
    int,  # the width of a label in bytes
    int,  # the mask of a float's magnitude, or 0
    int,  # the bits to flip in an integer, so that it orders as a signed one
)
_BOXES = Measure(sources=(0,), dtype=np.dtype(int), properties=("box",), sampling=(), zeros=False)


def run(step: peaks.LabelPeaks, operands: list[np.ndarray], out: np.ndarray | None) -> np.ndarray:
    image, labels, known = operands
    measured = table(_BOXES, labels, None)
    names = measured["label"]
    marks = np.logical_and(known, labels)
    boxes = np.zeros((len(names), 2, peaks.MAX_RANK), np.int64)
    boxes[:, 1] = 1
    boxes[:, 0, -image.ndim :] = measured["low"]
    boxes[:, 1, -image.ndim :] = measured["high"] + 1
    nearest_first = np.zeros((len(step.offsets), peaks.MAX_RANK), np.int64)
    nearest_first[:, -image.ndim :] = step.offsets[np.argsort((step.offsets**2).sum(axis=1))]
    codec = Codec.of(image.dtype)
    order = (codec.magnitude, 0) if image.dtype.kind == "f" else (0, codec.flip)

    def mark(share: range) -> None:
        for runs in each_list(labels, share, zeros=False):
            rows = names.searchsorted(runs[:, LABEL].astype(names.dtype))
            given = runs, rows, boxes, labels.view(np.int8), image, nearest_first, marks, image
            _UNBEATEN.compiled(image.itemsize)(*given, labels.itemsize, *order)

    threads.each(mark, threads.shares(image.size, 64 * image.size))

    places = np.flatnonzero(marks)
    rows = names.searchsorted(labels.take(places))
    counts = np.bincount(rows, minlength=len(names))
    is_flat = (counts == measured["size"]) & (counts >= peaks.LEAST_FLAT_SIZE)
    kinds = marks.view(np.uint8)
    kinds.put(places[is_flat[rows]], peaks.PEAK_OF_A_FLAT_LABEL)
    return kinds
