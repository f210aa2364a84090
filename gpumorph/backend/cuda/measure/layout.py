"""The columns of the table on the device, and what they mean. See kernels/measure/table.cuh."""

import math
from typing import NamedTuple

import numpy as np

from gpumorph.backend.cuda.kernel import LONG
from gpumorph.backend.cuda.measure import fixed_point
from gpumorph.backend.cuda.measure.fixed_point import PARTS
from gpumorph.backend.keys import key_dtype
from gpumorph.backend.shared import crofton, tables

# The first two columns of a label's row.
LABEL = 0
SIZE = 1
# The same columns of row 0, which belongs to no label.
COUNT = 0
MISSED = 1

# The different lengths that a pixel can add to a perimeter. The device counts the pixels of each.
RIM_KINDS = np.unique(tables.RIM_LENGTHS[tables.RIM_LENGTHS > 0])

# Each group of columns serves these sums. The order is that of the struct `Columns`.
GROUPS = {
    "frame": {"frame"},
    "places": {"low", "high", "centre"},
    "scatter": {"scatter"},
    "rims": {"perimeter"},
    "exits": {"exits"},
    "extremes": {"min", "max"},
    "sums": {"sum"},
    "moments": {"moment"},
    "squares": {"squares"},
    "positions": {"argmin", "argmax"},
}
_PLACES = ("low", "high", "centre")
_EXTREMES = ("min", "max")


class Form(NamedTuple):
    """All that decides the columns and the launches, other than the number of labels."""

    sums: frozenset[str]  # as in `Measure`
    zeros: bool  # as in `Measure`
    shape: tuple[int, ...]  # of one frame
    frames: int
    label_dtype: np.dtype
    value_dtype: np.dtype  # that of the labels if there is no image
    channels: int  # 0 if there is no image
    margin: int  # pixels on each side of the labels from which neighbours are read


class Layout:
    """Where a row has each group of columns that is wanted."""

    def __init__(self, form: Form) -> None:
        self.form = form
        self.digits = fixed_point.digits_for(math.prod(form.shape))
        self.sums_doubles = tables.sum_dtype(form.value_dtype).kind == "f"

        rank = len(form.shape)
        channels = form.channels
        self._shapes: dict[str, tuple[int, ...]] = {
            "frame": (),
            "places": (rank, len(_PLACES)),
            "scatter": (rank * (rank + 1) // 2, PARTS),  # the lower triangle
            "rims": (len(RIM_KINDS),),
            "exits": (len(crofton.directions(rank)),),
            "extremes": (channels, len(_EXTREMES)),  # ranks, as values.cu defines them
            "sums": (channels, PARTS) if self.sums_doubles else (channels,),
            "moments": (channels, rank, PARTS),
            "squares": (channels, PARTS),
            "positions": (channels, len(_EXTREMES)),  # flat indices
        }
        self.starts: dict[str, int] = {}
        self.width = SIZE + 1
        for group, served in GROUPS.items():
            if served & form.sums:
                self.starts[group] = self.width
                self.width += math.prod(self._shapes[group])

    def read(self, rows: np.ndarray) -> tables.Table:
        """Return the table of sums that these rows of labels stand for."""
        found = {
            "label": rows[:, LABEL].astype(self.form.label_dtype),
            "size": rows[:, SIZE].copy(),
        }
        groups = {}
        for group, start in self.starts.items():
            shape = self._shapes[group]
            groups[group] = rows[:, start : start + math.prod(shape)].reshape(len(rows), *shape)

        sizes = found["size"][:, None]
        sums = self._of_shapes(groups, sizes) | self._of_values(groups, sizes)
        return found | {name: column for name, column in sums.items() if name in self.form.sums}

    def _of_shapes(self, groups: tables.Table, sizes: np.ndarray) -> tables.Table:
        found = {}
        if "frame" in groups:
            found["frame"] = groups["frame"]
        if "places" in groups:
            low, high, total = groups["places"].transpose(2, 0, 1)
            found["low"] = _minima(low)
            found["high"] = ~_minima(high)
            found["centre"] = total / sizes
        if "scatter" in groups:
            rank = len(self.form.shape)
            first, second = np.tril_indices(rank)
            triangle = fixed_point.to_doubles(groups["scatter"], self.digits)
            found["scatter"] = np.empty((len(sizes), rank, rank))
            found["scatter"][:, first, second] = triangle
            found["scatter"][:, second, first] = triangle
        if "rims" in groups:
            found["perimeter"] = (groups["rims"] * RIM_KINDS).sum(axis=1)
        if "exits" in groups:
            found["exits"] = groups["exits"]
        return found

    def _of_values(self, groups: tables.Table, sizes: np.ndarray) -> tables.Table:
        form = self.form
        found = {}
        for column, name in enumerate(_EXTREMES):
            if name in form.sums:
                ranks = _minima(groups["extremes"][..., column])
                found[name] = _values_of(ranks, form.value_dtype, is_reversed=name == "max")
            if f"arg{name}" in form.sums:
                indices = _minima(groups["positions"][..., column])
                found[f"arg{name}"] = tables.positions_of(indices, form.shape)
        if "sums" in groups and self.sums_doubles:
            found["sum"] = fixed_point.to_doubles(groups["sums"], self.digits)
        elif "sums" in groups:
            found["sum"] = groups["sums"].copy()
        if "squares" in groups:
            found["level"] = found["sum"] / sizes
            found["squares"] = fixed_point.to_doubles(groups["squares"], self.digits)
        if "moments" in groups:
            found["moment"] = fixed_point.to_doubles(groups["moments"], self.digits)
        return found


def flip(dtype: np.dtype) -> int:
    """Return the exclusive or that makes an integer's sign-extended bits order like its value."""
    return int(np.iinfo(key_dtype(dtype)).min) if dtype.kind == "u" else 0


def _minima(cells: np.ndarray) -> np.ndarray:
    """Undo `lower_cell` of table.cuh."""
    return cells ^ np.iinfo(LONG).max


def _values_of(ranks: np.ndarray, dtype: np.dtype, is_reversed: bool) -> np.ndarray:
    """Undo `order` and `rank` of values.cu."""
    if dtype.kind != "f":
        ordered = ~ranks if is_reversed else ranks
        return (ordered ^ flip(dtype)).astype(dtype)

    magnitudes = np.abs(ranks).astype(key_dtype(dtype)).view(dtype)
    is_negative = (ranks < 0) != is_reversed
    values = np.where(is_negative, -magnitudes, magnitudes)
    is_nan = ranks == np.iinfo(LONG).min
    return np.where(is_nan, dtype.type(np.nan), values)
