"""Measuring by runs, which vectors find and whose moments have closed forms.

A thread lists some thousands of runs at a time, and gives their labels rows by hashing. The tables
of those lists are then merged. Where a sample shows that the runs would not repay this, the module
`pixels` measures instead.
"""

import math
from collections.abc import Iterator

import numpy as np

from gpumorph import sampled_runs
from gpumorph.backend.cpu import threads, transpose
from gpumorph.backend.cpu.kernel import Kernel
from gpumorph.backend.cpu.kernels.constants import LABEL, LENGTH, ROW, RUN, START
from gpumorph.backend.cpu.kernels.measure.constants import (
    MOMENTS,
    OWN_FRAME,
    OWN_LABEL,
    OWN_SIZE,
    POSITIONS,
)
from gpumorph.backend.cpu.measure import pixels
from gpumorph.backend.cpu.measure.numbering import FrameKeys, Numbering
from gpumorph.backend.cpu.native.declaration import ReadOnly
from gpumorph.backend.shared import crofton, tables
from gpumorph.planning.measure.step import OF_NEIGHBOURS, RIM_MARGIN, Measure
from gpumorph.planning.slabs import longer_rows

_MOST_RUNS = 2**14  # in one list
_WORK_PER_PIXEL = 8

# Runs repay their listing from about these lengths. Sums over positions are slow pixel by pixel.
_LEAST_RUN_FOR_VALUES = 16
_LEAST_RUN_FOR_POSITIONS = 4
_OF_POSITIONS = {"low", "centre", "moment", "runs", *OF_NEIGHBOURS}
# Up to these sizes, taking a sample would cost more than a wrong choice does.
_UNSAMPLED_FOR_VALUES = 2**16
_UNSAMPLED_FOR_POSITIONS = 2**12

# These sums depend on the order of the axes, so they rule out transposing the image.
_ORDERED = {"argmin", "argmax", "runs", *OF_NEIGHBOURS}
# The last axis of these sums has an entry for each axis of the image.
_BY_AXIS = ("low", "high", "centre", "scatter", "moment")

_LONG = np.dtype(np.int64)
_REAL = np.dtype(float)
_IMAGE_DTYPES = ("u1", "i1", "u2", "i2", "u4", "i4", "u8", "i8", "f4", "f8")

_FIND_RUNS = Kernel(
    "measure.table.find_runs",
    "in",  # the labels
    _LONG,  # room for the runs
    int,  # the length of a row
    int,  # the flat index at which to start
    int,  # the flat index at which to stop
    int,  # whether 0 is a label too
)
_SHAPES = Kernel(
    "measure.table.shapes",
    _LONG,  # the runs, each of which is given its label's row
    ReadOnly(_LONG),  # the shape of a frame
    _LONG,  # a hash table of zeros, and room for two positions
    _LONG,  # for each label: itself, its frame, its size, its box and its first pixel
    _REAL,  # for each label: its centre and its scatter
    int,  # the highest order of the moments
    widths=(8,),
)
_PERIMETERS = Kernel(
    "measure.table.perimeters",
    ReadOnly(_LONG),  # the runs
    "in",  # the labels, with a margin
    ReadOnly(_LONG),  # the shape of a frame without the margin
    int,  # the width of the margin
    ReadOnly(_REAL),  # the length that a rim pixel adds, by the code of its neighbours
    _REAL,  # the perimeters, as zeros
)
_EXITS = Kernel(
    "measure.exits.exits",
    ReadOnly(_LONG),  # the runs
    "in",  # the labels, with a margin
    ReadOnly(_LONG),  # the shape of a frame without the margin
    int,  # the width of the margin
    _LONG,  # for each label and direction: the exits so far
)
_VALUES = {
    dtype: Kernel(
        "measure.table.values",
        ReadOnly(_LONG),  # the runs
        ReadOnly(_LONG),  # the shape of a frame
        ReadOnly(dtype),  # the image, with its channels last
        int,  # the number of channels
        tables.sum_dtype(dtype),  # for each label and channel: the sum
        dtype,  # likewise, the minimum and the maximum
        _LONG,  # likewise, the flat indices of those two
        _REAL,  # likewise, the sums that give the spread, and the moments
        _LONG,  # room for a position
        int,  # whether to skip the spread and the moments
        widths=(8,),
        variant=f"_{dtype}",
    )
    for dtype in map(np.dtype, _IMAGE_DTYPES)
}


def table(
    step: Measure, labels: np.ndarray, image: np.ndarray | None, rims: np.ndarray | None = None
) -> tables.Table:
    """Return the step's sums for each label. The image has its channels last.

    For a part of a larger image, `rims` is the labels with `RIM_MARGIN` more pixels round each
    frame.
    """
    axis_order = longer_rows(labels.shape, step.batch_rank)
    # Sums of values alone are found pixel by pixel sooner than the image is transposed.
    if axis_order and step.sums & _OF_POSITIONS and not step.sums & _ORDERED:
        return _transposed(step, labels, image, axis_order)

    if labels.dtype.kind == "b":  # Any byte but 0 is true.
        labels = labels.view(np.uint8) != 0
        rims = None if rims is None else rims.view(np.uint8) != 0

    # There is no kernel for images of bool or float16.
    values = image
    if image is not None and image.dtype.kind == "b":
        values = np.minimum(image.view(np.uint8), 1)
    elif image is not None and image.dtype == np.float16:
        values = image.astype(np.float32)

    measure = _by_runs if _repays_runs(step, labels) else _by_pixels
    found = measure(step, labels, values, rims)

    if image is not None and values is not image:
        for name in ("min", "max"):
            if name in found:
                found[name] = found[name].astype(image.dtype)
    return found


def _repays_runs(step: Measure, labels: np.ndarray) -> bool:
    def are_as_long_as(length: int) -> bool:
        return length * sampled_runs.per_pixel(labels, step.zeros) <= 1

    if step.sums.isdisjoint(_OF_POSITIONS):
        return labels.size > _UNSAMPLED_FOR_VALUES and are_as_long_as(_LEAST_RUN_FOR_VALUES)
    return labels.size <= _UNSAMPLED_FOR_POSITIONS or are_as_long_as(_LEAST_RUN_FOR_POSITIONS)


def _by_runs(
    step: Measure, labels: np.ndarray, image: np.ndarray | None, rims: np.ndarray | None
) -> tables.Table:
    def measure_share(share: range) -> list[tables.Table]:
        lists = lists_of_runs(labels, share, step.zeros)
        return [_measure_runs(step, runs, labels, image, rims) for runs in lists]

    shares = threads.shares(labels.size, _WORK_PER_PIXEL * labels.size)
    parts = [part for of_share in threads.each(measure_share, shares) for part in of_share]
    return parts[0] if len(parts) == 1 else tables.merged(parts)


def _by_pixels(
    step: Measure, labels: np.ndarray, image: np.ndarray | None, rims: np.ndarray | None
) -> tables.Table:
    numbers = labels.view(np.uint8) if labels.dtype.kind == "b" else labels
    frame = step.frame_of(labels.shape)
    keys = numbers.reshape(-1)
    if step.batch_rank:
        batch = FrameKeys(keys, math.prod(frame))
        keys = batch.keys

    numbering = Numbering(keys)
    found = pixels.columns(step, numbering, keys.reshape(labels.shape), image)
    if step.batch_rank:
        found["frame"], found["label"] = batch.frames_and_labels(numbering.names)
    found["label"] = found["label"].view(labels.dtype)

    if step.sums & OF_NEIGHBOURS:
        outlines = _Outlines(step, labels, rims, len(numbering.names))
        for runs in lists_of_runs(labels, range(labels.size), step.zeros):
            runs[:, ROW] = numbering.rows(keys[runs[:, START]])
            outlines.add(runs)
        found |= outlines.columns

    is_kept = numbering.sizes > 0
    if not step.zeros:
        is_kept &= found["label"] != 0
    if is_kept[1:].all():  # Views spare the copies, which for many labels outweigh the image.
        first = 0 if is_kept[0] else 1
        found = {name: column[first:] for name, column in found.items()}
    else:
        found = {name: column.compress(is_kept, axis=0) for name, column in found.items()}

    if "runs" in step.sums:
        lists = lists_of_runs(labels, range(labels.size), step.zeros)
        found["runs"] = np.concatenate([_in_the_plane(runs, frame) for runs in lists])
    return found


class _Outlines:
    """The sums that depend on the pixels' neighbours, for a table of `count` rows."""

    def __init__(
        self, step: Measure, labels: np.ndarray, rims: np.ndarray | None, count: int
    ) -> None:
        self._shape = np.array(step.frame_of(labels.shape))
        self._labels = labels if rims is None else rims
        self._margin = 0 if rims is None else RIM_MARGIN
        self.columns: tables.Table = {}
        if "perimeter" in step.sums:
            self.columns["perimeter"] = np.zeros(count)
        if "exits" in step.sums:
            directions = crofton.directions(len(self._shape))
            self.columns["exits"] = np.zeros((count, len(directions)), _LONG)

    def add(self, runs: np.ndarray) -> None:
        """Add a list of runs, which have been given their rows."""
        width = self._labels.itemsize
        if "perimeter" in self.columns:
            sums = self.columns["perimeter"]
            _PERIMETERS.compiled(width)(
                runs, self._labels, self._shape, self._margin, tables.RIM_LENGTHS, sums
            )
        if "exits" in self.columns:
            sums = self.columns["exits"]
            _EXITS.compiled(width)(runs, self._labels, self._shape, self._margin, sums)


def _in_the_plane(runs: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Return each run's frame and label, its row, and its first and last column."""
    height, width = shape
    lines, x = np.divmod(runs[:, START], width)
    frames, y = np.divmod(lines, height)
    return np.column_stack([frames, runs[:, LABEL], y, x, x + runs[:, LENGTH] - 1])


def _transposed(
    step: Measure, labels: np.ndarray, image: np.ndarray | None, axis_order: tuple[int, ...]
) -> tables.Table:
    """Measure with the axes in an order that gives longer rows, and put the results' axes back."""
    values = None if image is None else transpose.contiguous(image.transpose(*axis_order, -1))
    found = table(step, transpose.contiguous(labels.transpose(axis_order)), values)

    back = np.argsort(axis_order[step.batch_rank :])
    for name in _BY_AXIS:
        if name in found:
            found[name] = found[name][..., back]
    if "scatter" in found:  # A matrix has its rows to put back too.
        found["scatter"] = found["scatter"][:, back]
    return found


def lists_of_runs(labels: np.ndarray, share: range, zeros: bool) -> Iterator[np.ndarray]:
    """Yield lists of the runs in a range of flat indices. Each list overwrites the one before."""
    runs = np.empty((min(len(share), _MOST_RUNS), RUN), _LONG)
    start = share.start
    while start < share.stop:
        threads.check_interrupt()
        count, start = _FIND_RUNS.compiled(labels.itemsize)(
            labels, runs, labels.shape[-1], start, share.stop, zeros
        )
        yield runs[:count]


def _measure_runs(
    step: Measure,
    runs: np.ndarray,
    labels: np.ndarray,
    image: np.ndarray | None,
    rims: np.ndarray | None,
) -> tables.Table:
    """Return the table of one list of runs, with the frames and their labels in ascending order."""
    frame = step.frame_of(labels.shape)
    rank = len(frame)
    shape = np.array(frame)
    wanted = step.sums

    # The span of the labels bounds their number too, and is usually far less than that of the runs.
    span = int(runs[:, LABEL].max()) - int(runs[:, LABEL].min()) + 1 if len(runs) else 0
    most_rows = min(len(runs), span * (labels.size // math.prod(frame)))
    slots = 2 << most_rows.bit_length()  # The hash table stays less than half full.
    hashed = np.zeros(slots + 2 * rank, _LONG)
    integers = np.empty((most_rows, POSITIONS + 3 * rank), _LONG)
    moments = np.empty((most_rows, rank + rank**2))
    moment_order = 2 if "scatter" in wanted else 1
    count = _SHAPES.compiled(8)(runs, shape, hashed, integers, moments, moment_order)

    present = integers[:count, OWN_LABEL].astype(labels.dtype)
    if step.batch_rank:
        ascending = np.lexsort([present, integers[:count, OWN_FRAME]])
    else:
        ascending = present.argsort()
    integers = integers.take(ascending, axis=0)
    found = {"label": present.take(ascending), "size": integers[:, OWN_SIZE]}

    if "frame" in wanted:
        found["frame"] = integers[:, OWN_FRAME]
    if "low" in wanted:
        found["low"] = integers[:, POSITIONS : POSITIONS + rank]
        found["high"] = integers[:, POSITIONS + rank : POSITIONS + 2 * rank]
    if "centre" in wanted:
        moments = moments.take(ascending, axis=0)
        found["centre"] = moments[:, :rank]
    if "scatter" in wanted:  # The centre is then wanted too, so the rows are sorted.
        found["scatter"] = moments[:, rank:].reshape(count, rank, rank)
    if wanted & OF_NEIGHBOURS:
        outlines = _Outlines(step, labels, rims, count)
        outlines.add(runs)
        found |= {name: sums.take(ascending, axis=0) for name, sums in outlines.columns.items()}
    if "runs" in wanted:
        found["runs"] = _in_the_plane(runs, frame)
    if image is not None:
        found |= _measure_values(wanted, runs, shape, image, ascending, found["size"])
    return found


def _measure_values(
    wanted: frozenset[str],
    runs: np.ndarray,
    shape: np.ndarray,
    image: np.ndarray,
    ascending: np.ndarray,
    sizes: np.ndarray,
) -> tables.Table:
    """Return the columns that depend on the image. `ascending` sorts the runs' rows by label."""
    count = len(ascending)
    channels = image.shape[-1]
    sums = np.empty((count, channels), tables.sum_dtype(image.dtype))
    extremes = np.empty((count, channels, 2), image.dtype)
    indices = np.empty((count, channels, 2), _LONG)
    moments = np.empty((count, channels, MOMENTS + len(shape)))
    position = shape.copy()
    skips_moments = not ("level" in wanted or "moment" in wanted)
    _VALUES[image.dtype].compiled(8)(
        runs, shape, image, channels, sums, extremes, indices, moments, position, skips_moments
    )

    found = {"sum": sums.take(ascending, axis=0)} if "sum" in wanted else {}
    for side, name in enumerate(("min", "max")):
        if name in wanted:
            found[name] = extremes[ascending, :, side]
        if f"arg{name}" in wanted:
            found[f"arg{name}"] = tables.positions_of(indices[ascending, :, side], shape.tolist())
    if "level" in wanted:
        found |= pixels.level_and_squares(moments[ascending, :, :MOMENTS], sizes[:, None])
    if "moment" in wanted:
        found["moment"] = moments[ascending, :, MOMENTS:]
    return found
