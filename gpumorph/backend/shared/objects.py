"""What is decided for each object, given a backend that finds and measures them."""

from collections.abc import Collection
from typing import Protocol

import numpy as np

from gpumorph.arrays import Array
from gpumorph.planning.objects.step import Objects

# A column has an entry for each object, in the order of their first pixels:
#   size       the number of its pixels
#   first      the flat index of its first pixel
#   value      the bits of its value, as a signed integer; 0 unless objects go by their values
#   border     whether it touches the border
#   low, high  the least and greatest bits among the pixels around a set of zeros
Table = dict[str, np.ndarray]
# The columns that each operation needs.
COLUMNS = {
    "label": (),
    "small": ("size",),
    "largest": ("size", "first", "value"),
    "border": ("border",),
    "fill": ("border", "low", "high"),
}
# For each axis, `faces` has these bits for the ends that count as the border.
START = 1
END = 2


class Components(Protocol):
    """The objects of a batch, numbered from 1 through all its images. Tables are on the host."""

    counts: np.ndarray  # the number of objects in each image

    def __init__(self, step: Objects, image: Array) -> None: ...

    def measured(self, columns: Collection[str], faces: np.ndarray) -> Table:
        """Return a table with these columns. `faces` says where the border is."""

    def painted(self, numbers: np.ndarray | None, dtype: np.dtype, out: Array | None) -> Array:
        """Return an image of each object's entry in `numbers`, or else of its own number."""

    def patched(self, changed: np.ndarray, fills: np.ndarray, out: Array | None) -> Array:
        """Return the image with some objects filled. One fill may stand for all."""


def select(
    step: Objects, found: Components, shape: tuple[int, ...], out: Array | None
) -> Array | tuple[Array, np.ndarray]:
    """Return the step's result, with the counts of labels if they are asked for."""
    if step.operation != "label":
        table = found.measured(COLUMNS[step.operation], all_faces(step, len(shape)))
        return found.patched(changed(step, table, step.pixels(shape)), fills(step, table), out)

    counts = found.counts
    check_count(step, counts)
    numbers = None
    if counts.size > 1:  # The labels of each image of a batch start from 1.
        in_earlier_images = np.cumsum(counts) - counts.ravel()
        numbers = np.arange(1, counts.sum() + 1) - in_earlier_images.repeat(counts.ravel())
    labels = found.painted(numbers, step.dtype, out)
    return (labels, counts) if step.counted else labels


def all_faces(step: Objects, rank: int) -> np.ndarray:
    """Return the `faces` of a whole image: both ends of each axis, but none of the batch's axes."""
    return np.array([0] * step.batch + [START | END] * (rank - step.batch), np.int64)


def check_count(step: Objects, counts: np.ndarray) -> None:
    """Raise if an image has more objects than the step's dtype can number."""
    most = counts.item() if counts.size == 1 else int(counts.max())
    value_bits = 8 * step.dtype.itemsize
    if step.dtype.kind == "i":
        value_bits -= 1
    if most >= 1 << value_bits:
        raise ValueError(f"dtype {step.dtype} cannot hold {most} labels; use a wider one")


def changed(step: Objects, table: Table, pixels: int) -> np.ndarray:
    """Tell which objects the step fills. Each image of the batch has so many pixels."""
    if step.operation == "small":
        return table["size"] < step.amount
    if step.operation == "border":
        return table["border"]
    if step.operation == "fill":
        return ~table["border"] & (table["low"] == table["high"])

    # The operation is "largest". Sort the objects by image, then by value, then largest first. The
    # sort is stable, and so keeps the earlier of two equal objects in front.
    values = table["value"]
    images = table["first"] // pixels
    order = np.lexsort((-table["size"], values, images))
    # An object is beyond the count if the object `amount` places before has its image and value.
    later = order[step.amount :]
    earlier = order[: max(len(order) - step.amount, 0)]
    beyond = np.zeros(len(order), bool)
    beyond[later] = (values[later] == values[earlier]) & (images[later] == images[earlier])
    return beyond


def fills(step: Objects, table: Table) -> np.ndarray:
    """Return what objects are filled with, in the image's dtype."""
    if step.operation == "fill":
        return table["low"].astype(step.dtype)
    # Removing a set of zeros fills it with 1, and removing any other object with 0.
    return np.array([step.members == "zeros"], step.dtype)
