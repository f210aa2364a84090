"""Sums for each label on the device; table.cu explains them. Only tables go to the host."""

import itertools
from enum import IntEnum

import cupy
import numpy as np

from gpumorph import arrays
from gpumorph.arrays import MAX_RANK, Array
from gpumorph.backend.cuda.kernel import (
    ANY,
    DIVISOR,
    INT,
    KEYS,
    LONG,
    WARP,
    WIDTHS,
    Kernel,
    Module,
    Pointer,
    blocks_for,
    blocks_over,
    divisor,
    ints,
    longs,
    pack,
    struct,
)
from gpumorph.backend.cuda.measure import fixed_point
from gpumorph.backend.cuda.program import Buffer, Program, Writer
from gpumorph.backend.keys import bits_of, key_dtype
from gpumorph.backend.shared import tables
from gpumorph.integers import ceil_div
from gpumorph.planning.axes import strides
from gpumorph.planning.measure.step import Measure


class _Kind(IntEnum):
    """What a quantity measures. The kernel relies on this order."""

    # Minima
    LOW = 0  # the least index along an axis
    HIGH = 1  # the complement of the greatest index
    MIN = 2  # the rank of a channel's least value
    MAX = 3  # the reversed rank of its greatest value
    ARGMIN = 4  # the first flat index that has the known minimum
    ARGMAX = 5  # the first that has the known maximum
    # Sums of integers
    SIZE = 6  # 1 for each pixel
    PLACE = 7  # the indices along an axis
    WHOLE = 8  # a channel's values
    # Sums of doubles, in fixed point
    PRODUCT = 9  # the products of the offsets from the known centre, along two axes
    REAL = 10  # a channel's values
    SQUARES = 11  # the squares of their differences from the known mean
    MOMENT = 12  # their products with the index along an axis
    RIM = 13  # the pixels' shares of the perimeter


# A quantity is a row of integers: the fields of `Quantity` in table.cu, without its `column`.
_FIELDS = 5
_KIND = 0
_SUBJECTS = slice(1, 3)  # two axes, or a channel and an axis
_KNOWN = slice(3, 5)  # for each subject, its column among the known ones

# These columns are measured in a second round, each from a column of the first.
_MEASURED_FROM = {"scatter": "centre", "squares": "level", "argmin": "min", "argmax": "max"}

_WALK = 32  # pixels for each thread
_RIM_MARGIN = 2  # pixels on each side of the labels in `rims`

_LABELLING = struct(**longs("size length flip"), **ints("is_mask zeros"))
_AXIS = struct(**longs("stride length"), by_stride=DIVISOR, by_length=DIVISOR)
_MEASURING = struct(
    **longs("count pitch tiles flip infinity"),
    **ints("channels width is_unsigned margin digits"),
    axes=(_AXIS, MAX_RANK),
)
_INTS = Pointer(4)
_LONGS = Pointer(8)

_MODULE = Module(
    "measure/table.cu",
    WIDTHS,
    WALK=_WALK,
    FIELDS=_FIELDS,
    PARTS=fixed_point.PARTS,
    EXPONENT_BIAS=fixed_point.EXPONENT_BIAS,
    NOT_FINITE=fixed_point.NOT_FINITE,
    **{kind.name: kind.value for kind in _Kind},
)
_LIST = _MODULE.kernel(
    "measure_list",
    KEYS,  # labels
    _LONGS,  # list
    _LONGS,  # length
    LONG,  # room
    INT,  # ends
    _LABELLING,
)
_ROWS = _MODULE.kernel(
    "measure_rows",
    KEYS,  # labels
    _LONGS,  # keys
    _INTS,  # rows
    INT,  # count
    _LABELLING,
)
_SUMS = _MODULE.kernel(
    "measure_sums",
    _INTS,  # rows
    KEYS,  # labels
    ANY,  # image
    _INTS,  # quantities
    _LONGS,  # known
    _LONGS,  # lengths
    _LONGS,  # table
    _LABELLING,
    _MEASURING,
)


def table(
    step: Measure, labels: Array, image: Array | None, rims: Array | None = None
) -> tables.Table:
    """Return the table of sums that the step asks for.

    `image` has its channels last. `rims` serves the perimeters of a part of an image: it is the
    labels with two more pixels on every side.
    """
    sums = _Sums(step, labels, image, rims)
    wanted = step.sums
    axes = range(labels.ndim)
    channels = range(0 if image is None else image.shape[-1])
    is_whole = image is not None and tables.sum_dtype(image.dtype).kind == "i"

    first_round = {
        "size": _quantities(_Kind.SIZE),
        "low": _quantities(_Kind.LOW, axes),
        "high": _quantities(_Kind.HIGH, axes),
        "centre": _quantities(_Kind.PLACE, axes),
        "perimeter": _quantities(_Kind.RIM),
        "sum": _quantities(_Kind.WHOLE if is_whole else _Kind.REAL, channels),
        "min": _quantities(_Kind.MIN, channels),
        "max": _quantities(_Kind.MAX, channels),
        "moment": _quantities(_Kind.MOMENT, channels, axes),
    }
    groups = {
        name: group for name, group in first_round.items() if name == "size" or name in wanted
    }
    found = {"label": sums.labels_found} | sums.measure(groups, known={})
    if "high" in found:
        found["high"] = ~found["high"]
    for mean, total in (("centre", "centre"), ("level", "sum")):
        if mean in wanted:
            found[mean] = found[total] / found["size"][:, None]

    second_round = {
        "scatter": _quantities(_Kind.PRODUCT, axes, axes),
        "squares": _quantities(_Kind.SQUARES, channels),
        "argmin": _quantities(_Kind.ARGMIN, channels),
        "argmax": _quantities(_Kind.ARGMAX, channels),
    }
    groups = {name: group for name, group in second_round.items() if name in wanted}
    known = {name: found[_MEASURED_FROM[name]] for name in groups}
    found |= sums.measure(groups, known)

    # The second round has compared ranks, so only now can the extremes become values.
    for name in {"min", "max"} & wanted:
        assert image is not None
        found[name] = _values_of(found[name], image.dtype, is_reversed=name == "max")
    for name in {"argmin", "argmax"} & wanted:
        found[name] = tables.positions_of(found[name], labels.shape)
    if "runs" in wanted:
        # Each end stands as a run of one pixel, which gives the same convex hull.
        label, flat_index = sums.listed(ends=True).get().T
        y, x = np.divmod(flat_index, labels.shape[1])
        found["runs"] = np.column_stack([label, y, x, x])
    return found


def _quantities(kind: _Kind, *subjects: range) -> np.ndarray:
    """Return a group of quantities: an axis for each range of subjects, and then the fields."""
    unused = (0,) * (_FIELDS - 1 - len(subjects))
    rows = [(kind.value, *chosen, *unused) for chosen in itertools.product(*subjects)]
    return np.array(rows).reshape(*map(len, subjects), _FIELDS)


class _Sums:
    """The labels of an image, each with a row in the table, and the launches that measure them."""

    def __init__(
        self, step: Measure, labels: Array, image: Array | None, rims: Array | None
    ) -> None:
        self._labels = labels
        self._image = image
        self._rims = rims
        dtype = labels.dtype
        flip = _flip(dtype)
        self._labelling = pack(
            _LABELLING,
            size=labels.size,
            length=labels.shape[-1],
            flip=flip,
            is_mask=dtype.kind == "b",
            zeros=step.zeros,
        )

        # Scattered labels are listed at nearly every pixel, so repeats are dropped on the device.
        listed = self.listed(ends=False)[:, 0]
        keys = cupy.unique(listed ^ flip).get()
        self.labels_found = (keys ^ flip).astype(dtype)  # in ascending order
        self._rows = arrays.empty_like(labels, INT)
        if len(keys):
            buffers = [labels, arrays.to_device(keys), self._rows]
            self._launch(_ROWS, blocks_for(labels.size), buffers, len(keys), self._labelling)

    def listed(self, ends: bool) -> Array:
        """Return rows of a label and a flat index: some for each label, or all the runs' ends."""
        blocks = blocks_over(self._labels.size // 8 + 1)
        room = self._labels.size // 16 + 1
        while True:  # If this guess is too small, a second round has room for all.
            entries = arrays.empty_like(self._labels, LONG, (room, 2))
            length = arrays.to_device(np.zeros(1, LONG))
            buffers = [self._labels, entries, length]
            self._launch(_LIST, blocks, buffers, room, ends, self._labelling)
            count = int(length.get()[0])
            if count <= room:
                return entries[:count]
            room = count

    def measure(self, groups: dict[str, np.ndarray], known: tables.Table) -> tables.Table:
        """Measure some groups of quantities together, and return a column for each group.

        `known` has the column from which a group is measured, under the group's name.
        """
        count = len(self.labels_found)
        known_columns = [
            np.zeros((1, count), LONG)
        ]  # A spare one keeps the array from being empty.
        taken = 1
        for name, column in known.items():
            groups[name][..., _KNOWN] = groups[name][..., _SUBJECTS] + taken
            known_columns.append(np.ascontiguousarray(column.T).view(LONG))
            taken += column.shape[1]

        flat_groups = [group.reshape(-1, _FIELDS) for group in groups.values()]
        quantities = np.concatenate([np.zeros((0, _FIELDS)), *flat_groups]).astype(INT)
        sums = np.zeros((len(quantities), count), LONG)
        if sums.size:
            sums = self._summed(quantities, np.concatenate(known_columns))

        found = {}
        ends = np.cumsum([len(group) for group in flat_groups], dtype=int)
        for (name, group), part in zip(groups.items(), np.split(sums, ends), strict=False):
            column = np.ascontiguousarray(part.T).reshape(count, *group.shape[:-1])
            is_real = group.flat[_KIND] >= _Kind.PRODUCT
            found[name] = column.view(float) if is_real else column
        return found

    def _summed(self, quantities: np.ndarray, known: np.ndarray) -> np.ndarray:
        """Return a row for each quantity, which has integers or the bits of doubles."""
        kinds = quantities[:, _KIND]
        is_real = kinds >= _Kind.PRODUCT
        is_minimum = kinds < _Kind.SIZE
        widths = np.where(is_real, fixed_point.PARTS, 1)
        columns = np.cumsum(widths) - widths
        placed = np.column_stack([quantities, columns]).astype(INT)
        starts = np.zeros((widths.sum(), len(self.labels_found)), LONG)
        starts[columns[is_minimum]] = np.iinfo(LONG).max

        known_on_device = arrays.to_device(known)
        rim_lengths = arrays.to_device(tables.RIM_LENGTHS)
        totals = arrays.to_device(starts)
        digits = fixed_point.digits_for(self._labels.size)
        self._add(placed, known_on_device, rim_lengths, totals, digits=0)
        if is_real.any():  # For sums of doubles, the first launch has found only the exponents.
            self._add(placed[is_real], known_on_device, rim_lengths, totals, digits)
        found = totals.get()

        sums = found[columns]
        exponent, whole, fraction = (found[columns[is_real] + n] for n in range(fixed_point.PARTS))
        sums[is_real] = fixed_point.to_doubles(exponent, whole, fraction, digits).view(LONG)
        return sums

    def _add(
        self, quantities: np.ndarray, known: Array, rim_lengths: Array, totals: Array, digits: int
    ) -> None:
        """Launch `measure_sums`, which adds to `totals`."""
        labels = self._labels
        image = labels if self._image is None else self._image
        dtype = image.dtype

        # The pitch is whole rows, so that a walk goes straight down, and enough of them for a warp.
        # An image with too few rows for a walk is taken as flat.
        row_length = labels.shape[-1]
        if _WALK * row_length <= labels.size:
            pitch = row_length * ceil_div(WARP, row_length)
        else:
            pitch = WARP
        tiles = blocks_for(ceil_div(labels.size, _WALK * pitch) * pitch)

        measuring = pack(
            _MEASURING,
            count=len(self.labels_found),
            pitch=pitch,
            tiles=tiles,
            flip=_flip(dtype),
            infinity=bits_of(np.inf, dtype) if dtype.kind == "f" else 0,
            channels=image.size // labels.size,
            width=0 if dtype.kind == "b" else dtype.itemsize,
            is_unsigned=dtype.kind == "u",
            margin=0 if self._rims is None else _RIM_MARGIN,
            digits=digits,
            axes=_axes_of(labels),
        )
        rims = labels if self._rims is None else self._rims
        buffers = [
            self._rows,
            rims,
            image,
            arrays.to_device(quantities),
            known,
            rim_lengths,
            totals,
        ]
        self._launch(_SUMS, tiles * len(quantities), buffers, self._labelling, measuring)

    def _launch(
        self, kernel: Kernel, blocks: int, given: list[Array], *values: int | np.ndarray
    ) -> None:
        """Launch a kernel now. Its arguments are the arrays `given`, and then the values."""
        bits = 8 * self._labels.itemsize

        def write(writer: Writer, *buffers: Buffer) -> None:
            writer.launch(kernel, bits, blocks, *buffers, *values)

        Program(write, given).run(given)


def _axes_of(labels: Array) -> list[tuple[object, ...]]:
    """Return the fields of each `Axis`. The kernel uses the divisors only below 2**31 pixels."""
    is_small = labels.size < 2**31
    axes: list[tuple[object, ...]] = []
    for stride, length in zip(strides(labels.shape), labels.shape, strict=True):
        by_stride = divisor(stride if is_small else 1)
        by_length = divisor(length if is_small else 1)
        axes.append((stride, length, by_stride, by_length))
    return axes


def _flip(dtype: np.dtype) -> int:
    """Return the exclusive or that makes an integer's sign-extended bits order like its value."""
    return int(np.iinfo(key_dtype(dtype)).min) if dtype.kind == "u" else 0


def _values_of(ranks: np.ndarray, dtype: np.dtype, is_reversed: bool) -> np.ndarray:
    """Undo `Measuring::rank` of table.cu."""
    if dtype.kind != "f":
        ordered = ~ranks if is_reversed else ranks
        return (ordered ^ _flip(dtype)).astype(dtype)

    magnitudes = np.abs(ranks).astype(key_dtype(dtype)).view(dtype)
    is_negative = (ranks < 0) != is_reversed
    values = np.where(is_negative, -magnitudes, magnitudes)
    is_nan = ranks == np.iinfo(LONG).min
    return np.where(is_nan, dtype.type(np.nan), values)
