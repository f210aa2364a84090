"""Sums for each label on the device; table.cu explains them. Only tables go to the host."""

import itertools
from typing import Any

import numpy as np

from gpumorph import arrays
from gpumorph.arrays import Array
from gpumorph.backend.cuda.kernel import (
    ANY,
    DIVISOR,
    INT,
    KEYS,
    LONG,
    WARP,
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

# As in table.cu
LOW, HIGH, MIN, MAX, ARGMIN, ARGMAX, SIZE, PLACE, WHOLE, PRODUCT, REAL, SQUARES, MOMENT, RIM = (
    range(14)
)
_WALK = 32

_PLANE = struct(**longs("size length flip"), **ints("is_mask zeros"))
_AXIS = struct(**longs("stride length"), by_stride=DIVISOR, by_length=DIVISOR)
_MEASURING = struct(
    **longs("count pitch tiles flip infinity"),
    **ints("channels width is_unsigned margin digits"),
    axes=(_AXIS, 8),
)
_INTS = Pointer(4)
_LONGS = Pointer(8)
_MODULE = Module("measure/table.cu")
_LIST = _MODULE.kernel("measure_list", KEYS, _LONGS, _LONGS, LONG, INT, _PLANE)
_ROWS = _MODULE.kernel("measure_rows", KEYS, _LONGS, _INTS, INT, _PLANE)
_SUMS = _MODULE.kernel(
    "measure_sums", _INTS, KEYS, ANY, _INTS, _LONGS, _LONGS, _LONGS, _PLANE, _MEASURING
)


def table(
    step: Measure, labels: Array, image: Array | None, rims: Array | None = None
) -> tables.Table:
    """`rims` is the labels with two more pixels all round, if those are not the outside."""
    sums = _Sums(step, labels, image, rims)
    wanted = step.sums
    axes = range(labels.ndim)
    channels = range(0 if image is None else image.shape[-1])
    is_whole = image is not None and tables.sum_dtype(image.dtype).kind == "i"

    def each(kind: int, *numbers: Any) -> np.ndarray:
        return np.array(
            [(kind, *at, 0, 0, 0, 0)[:5] for at in itertools.product(*numbers)]
        ).reshape(*map(len, numbers), 5)

    early = {
        "size": each(SIZE),
        "low": each(LOW, axes),
        "high": each(HIGH, axes),
        "centre": each(PLACE, axes),
        "perimeter": each(RIM),
        "sum": each(WHOLE if is_whole else REAL, channels),
        "min": each(MIN, channels),
        "max": each(MAX, channels),
        "moment": each(MOMENT, channels, axes),
    }
    found = {"label": sums.names} | sums.of(
        {n: early[n] for n in early if n == "size" or n in wanted}, {}
    )
    if "high" in found:
        found["high"] = ~found["high"]
    for name, total in (("centre", "centre"), ("level", "sum")):
        if name in wanted:
            found[name] = found[total] / found["size"][:, None]

    # These are measured from what has been found: centres, means and extremes.
    late = {"scatter": each(PRODUCT, axes, axes), "squares": each(SQUARES, channels)}
    late |= {"argmin": each(ARGMIN, channels), "argmax": each(ARGMAX, channels)}
    sources = {"scatter": "centre", "squares": "level", "argmin": "min", "argmax": "max"}
    found |= sums.of(
        {n: late[n] for n in late if n in wanted},
        {n: found[sources[n]] for n in late if n in wanted},
    )
    for name in {"min", "max"} & wanted:
        found[name] = _unranked(found[name], image.dtype, name == "max")  # type: ignore[union-attr]
    for name in {"argmin", "argmax"} & wanted:
        found[name] = np.stack(np.unravel_index(found[name], labels.shape), axis=-1)
    if "runs" in wanted:
        label, at = sums.listed(ends=True).T
        y, x = np.divmod(at, labels.shape[1])
        found["runs"] = np.column_stack([label, y, x, x])
    return found


class _Sums:
    def __init__(
        self, step: Measure, labels: Array, image: Array | None, rims: Array | None
    ) -> None:
        self._labels = labels
        self._image = image
        self._rims = rims
        dtype = labels.dtype
        self._plane = pack(
            _PLANE,
            size=labels.size,
            length=labels.shape[-1],
            flip=_flip(dtype),
            is_mask=dtype.kind == "b",
            zeros=step.zeros,
        )
        keys = np.unique(self.listed(ends=False)[:, 0] ^ _flip(dtype))
        self.names = (keys ^ _flip(dtype)).astype(dtype)
        self._rows = arrays.empty_like(labels, INT)
        if len(keys):
            self._launch(
                _ROWS,
                blocks_for(labels.size),
                labels,
                arrays.to_device(keys),
                self._rows,
                len(keys),
            )

    def listed(self, ends: bool) -> np.ndarray:
        room = self._labels.size // 16 + 1
        while True:  # A second round has room for all.
            entries = arrays.empty_like(self._labels, LONG, (room, 2))
            length = arrays.to_device(np.zeros(1, LONG))
            self._launch(
                _LIST,
                blocks_over(self._labels.size // 8 + 1),
                self._labels,
                entries,
                length,
                room,
                ends,
            )
            if (count := int(length.get()[0])) <= room:
                return entries[:count].get()
            room = count

    def of(self, groups: dict[str, np.ndarray], known: tables.Table) -> tables.Table:
        """Sum some groups of quantities together. Each may be measured from a known column."""
        count = len(self.names)
        columns = [np.zeros((1, len(self.names)), LONG)]
        taken = 1
        for name, column in known.items():
            groups[name][..., 3:] = groups[name][..., 1:3] + taken
            columns.append(np.ascontiguousarray(column.T).view(LONG))
            taken += column.shape[1]
        quantities = np.concatenate(
            [np.zeros((0, 5)), *(g.reshape(-1, 5) for g in groups.values())]
        ).astype(INT)
        sums = np.zeros((len(quantities), count), LONG)
        if sums.size:
            sums = self._summed(quantities, np.concatenate(columns))
        found = {}
        ends = np.cumsum([group.size // 5 for group in groups.values()], dtype=int)
        for (name, group), part in zip(groups.items(), np.split(sums, ends), strict=False):
            part = np.ascontiguousarray(part.T).reshape(count, *group.shape[:-1])
            found[name] = part.view(float) if group.flat[0] >= PRODUCT else part
        return found

    def _summed(self, quantities: np.ndarray, known: np.ndarray) -> np.ndarray:
        """Return a row for each quantity, which has integers or the bits of doubles."""
        kinds = quantities[:, 0]
        is_real = kinds >= PRODUCT
        widths = np.where(is_real, fixed_point.PARTS, 1)
        columns = np.cumsum(widths) - widths
        placed = np.column_stack([quantities, columns]).astype(INT)
        starts = np.zeros((widths.sum(), len(self.names)), LONG)
        starts[columns[kinds < SIZE]] = np.iinfo(LONG).max

        tables_on_device = [*map(arrays.to_device, (known, tables.RIM_LENGTHS, starts))]
        digits = fixed_point.digits_for(self._labels.size)
        self._add(placed, tables_on_device, digits=0)
        if is_real.any():  # The first launch has found only their exponents.
            self._add(placed[is_real], tables_on_device, digits)
        found = tables_on_device[-1].get()

        sums = found[columns]
        exponent, whole, fraction = (found[columns[is_real] + n] for n in range(fixed_point.PARTS))
        sums[is_real] = fixed_point.to_doubles(exponent, whole, fraction, digits).view(LONG)
        return sums

    def _add(self, quantities: np.ndarray, tables_on_device: list[Array], digits: int) -> None:
        """Launch `measure_sums`, whose last three arrays are given."""
        labels = self._labels
        image = self._labels if self._image is None else self._image
        shape = labels.shape
        dtype = image.dtype
        # Whole rows, so that a walk goes straight down, and enough of them for a warp
        pitch = shape[-1] * ceil_div(WARP, shape[-1]) if _WALK * shape[-1] <= labels.size else WARP
        tiles = blocks_for(ceil_div(labels.size, _WALK * pitch) * pitch)
        is_small = labels.size < 2**31
        measuring = pack(
            _MEASURING,
            count=len(self.names),
            pitch=pitch,
            tiles=tiles,
            flip=_flip(dtype),
            infinity=bits_of(np.inf, dtype) if dtype.kind == "f" else 0,
            channels=image.size // labels.size,
            width=0 if dtype.kind == "b" else dtype.itemsize,
            is_unsigned=dtype.kind == "u",
            margin=2 * (self._rims is not None),
            digits=digits,
            axes=[
                (*pair, *(divisor(n if is_small else 1) for n in pair))
                for pair in zip(strides(shape), shape, strict=True)
            ],
        )
        around = labels if self._rims is None else self._rims
        self._launch(
            _SUMS,
            tiles * len(quantities),
            self._rows,
            around,
            image,
            arrays.to_device(quantities),
            *tables_on_device,
            last=(measuring,),
        )

    def _launch(
        self, kernel: Kernel, blocks: int, *arguments: Any, last: tuple[Any, ...] = ()
    ) -> None:
        given = [each for each in arguments if arrays.on_device(each)]

        def write(writer: Writer, *buffers: Buffer) -> None:
            rest = arguments[len(buffers) :]
            writer.launch(
                kernel, 8 * self._labels.itemsize, blocks, *buffers, *rest, self._plane, *last
            )

        Program(write, given).run(given)


def _flip(dtype: np.dtype) -> int:
    """Return what makes the bits of an unsigned integer, with their sign spread, order rightly."""
    return int(np.iinfo(key_dtype(dtype)).min) if dtype.kind == "u" else 0


def _unranked(ranks: np.ndarray, dtype: np.dtype, is_reversed: bool) -> np.ndarray:
    if dtype.kind != "f":
        return ((~ranks if is_reversed else ranks) ^ _flip(dtype)).astype(dtype)
    values = np.abs(ranks).astype(key_dtype(dtype)).view(dtype)
    values = np.where((ranks < 0) != is_reversed, -values, values)
    return np.where(ranks == np.iinfo(LONG).min, dtype.type(np.nan), values)
