"""What is decided for each object, given a backend that finds and measures them."""

from collections.abc import Collection
from typing import Any, Protocol

import numpy as np

from gpumorph.arrays import Array
from gpumorph.planning.objects.step import Objects

# A column has an entry for each object, in the order of their first pixels:
#   size       its pixels
#   first      the flat index of the first
#   value      the bits of its value, as a signed integer; 0 unless objects go by their values
#   border     whether it touches the border
#   low, high  the least and greatest bits among the pixels around a set of zeros
Table = dict[str, np.ndarray]
COLUMNS = {
    "label": (),
    "small": ("size",),
    "largest": ("size", "first", "value"),
    "border": ("border",),
    "fill": ("border", "low", "high"),
}
START, END = 1, 2  # For each axis, `faces` has these bits for the ends that are the border.


class Components(Protocol):
    """The objects of a batch, numbered from 1 through all its images. Tables are on the host."""

    counts: np.ndarray  # for each image

    def __init__(self, step: Objects, image: Array) -> None: ...

    def measured(self, columns: Collection[str], faces: np.ndarray) -> Table: ...

    def painted(self, numbers: np.ndarray | None, dtype: np.dtype, out: Array | None) -> Array:
        """Return an image of each object's entry in `numbers`, or else of its own number."""

    def patched(self, changed: np.ndarray, fills: np.ndarray, out: Array | None) -> Array:
        """Return the image with some objects filled. One fill may stand for all."""


def select(step: Objects, found: Components, shape: tuple[int, ...], out: Array | None) -> Any:
    """Return the step's result."""
    if step.operation != "label":
        table = found.measured(COLUMNS[step.operation], all_faces(step, len(shape)))
        return found.patched(changed(step, table, step.pixels(shape)), fills(step, table), out)
    counts = found.counts
    numbers = None
    check_count(step, counts)
    if counts.size > 1:  # Each image starts anew.
        before = np.cumsum(counts) - counts.ravel()
        numbers = np.arange(1, counts.sum() + 1) - before.repeat(counts.ravel())
    labels = found.painted(numbers, step.dtype, out)
    return (labels, counts) if step.counted else labels


def all_faces(step: Objects, rank: int) -> np.ndarray:
    return np.array([0] * step.batch + [START | END] * (rank - step.batch), np.int64)


def check_count(step: Objects, counts: np.ndarray) -> None:
    most = counts.item() if counts.size == 1 else int(counts.max())
    if most >> 8 * step.dtype.itemsize - (step.dtype.kind == "i"):
        raise ValueError(f"dtype {step.dtype} cannot hold {most} labels; use a wider one")


def changed(step: Objects, table: Table, pixels: int) -> np.ndarray:
    """Tell which objects the step fills. Each image of the batch has so many pixels."""
    if step.operation == "small":
        return table["size"] < step.amount
    if step.operation == "border":
        return table["border"]
    if step.operation == "fill":
        return ~table["border"] & (table["low"] == table["high"])
    groups = table["value"], table["first"] // pixels
    order = np.lexsort((-table["size"], *groups))  # It keeps the earlier of equals in front.
    # An object is beyond the count if the one so many places before it is of its group.
    later = order[step.amount :]
    earlier = order[: max(len(order) - step.amount, 0)]
    beyond = np.zeros(len(order), bool)
    beyond[later] = np.logical_and(*(group[later] == group[earlier] for group in groups))
    return beyond


def fills(step: Objects, table: Table) -> np.ndarray:
    """Return what objects are filled with, in the image's dtype."""
    if step.operation == "fill":
        return table["low"].astype(step.dtype)
    return np.array([step.members == "zeros"], step.dtype)
