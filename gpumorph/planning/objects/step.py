"""The step that finds an image's objects, and numbers them or changes some."""

import math
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple, Self

import numpy as np

from gpumorph.footprints.footprint import Footprint
from gpumorph.loading import cached_property
from gpumorph.planning.geodesic.primitives import connected
from gpumorph.planning.recipe import Request, Value, add
from gpumorph.planning.small import SizeClass
from gpumorph.planning.step import Extra, Step
from gpumorph.planning.window import Window

Operation = Literal["label", "small", "largest", "border", "fill"]
# The pixels that make up objects: those of one non-zero value, all that are not 0, or the zeros.
Members = Literal["values", "nonzero", "zeros"]


class Selecting(NamedTuple):
    """The options of an operator on objects."""

    operation: Operation
    connectivity: Footprint
    members: Members = "values"
    amount: int = 0  # the least size that is kept, or how many of the largest objects are kept
    dtype: np.dtype | None = None  # of the labels
    counted: bool = False  # whether the number of labels is the second result
    # The positions, within the request's `axes`, of those that wrap. Transposing keeps these true.
    wrapping: tuple[int, ...] = ()


@dataclass(frozen=True, eq=False, kw_only=True)
class Objects(Step):
    """Finds the connected components of an image, and applies an operation to them.

    "label" numbers the objects. "small", "largest" and "border" clear some objects; clearing a set
    of zeros means setting its pixels. "fill" gives each enclosed set of zeros the value around it,
    if there is only one such value.

    The first `batch` axes are the batch, and the window is symmetric. Along `wrap_axes`, the
    position of a neighbour is taken modulo the length. "border" and "fill" have no such axes.
    """

    operation: Operation
    members: Members
    window: Window
    batch: int
    amount: int = 0
    counted: bool = False
    wrap_axes: tuple[int, ...] = ()

    primitive = "objects.select"
    precedence = 3

    @property
    def keeps_kind(self) -> bool:  # type: ignore[override]
        return self.operation != "label"

    @property
    def wraps(self) -> bool:
        return bool(self.wrap_axes)

    @cached_property
    def wrap_flags(self) -> np.ndarray:
        """For each axis, 1 if it wraps and 0 if it does not."""
        flags = np.zeros(len(self.window.shape), np.int64)
        flags[list(self.wrap_axes)] = 1
        return flags

    @property
    def offsets(self) -> np.ndarray:
        """A row for each neighbour, in C order, so that the first half comes earlier."""
        return self.window.offsets

    @cached_property
    def flows(self) -> bool:
        """Whether a pixel is connected with the next in its row, so that pixels form runs."""
        rank = self.offsets.shape[1]
        next_in_row = (0,) * (rank - 1) + (1,)
        return bool((self.offsets == next_in_row).all(axis=1).any())

    @cached_property
    def links(self) -> np.ndarray:
        """The earlier neighbours, in groups of up to three that lie side by side in a row.

        Each group is a row of the result: the offset of its middle neighbour, whether there is one
        to the left, and whether there is one to the right. Grouping saves work, because most runs
        that the outer two neighbours join are joined by the middle one already.
        """
        earlier = self.offsets[: len(self.offsets) // 2].tolist()
        if self.flows:
            earlier = earlier[:-1]  # The pixel before in the row is part of the same run.

        links = []
        at = 0
        while at < len(earlier):
            *row, x = earlier[at]
            size = 1
            while size < 3 and at + size < len(earlier) and earlier[at + size] == [*row, x + size]:
                size += 1
            has_left = size > 1
            has_right = size > 2
            middle = x + 1 if has_left else x
            links.append([*row, middle, has_left, has_right])
            at += size
        return np.array(links, np.int64).reshape(-1, self.offsets.shape[1] + 2)

    def onward(self, axis: int) -> np.ndarray:
        """Return the offsets that lead towards the end of an axis.

        The window is symmetric, so these join all the pixels that meet round that end.
        """
        return self.offsets[self.offsets[:, axis] > 0]

    def transposed(self, order: tuple[int, ...]) -> Self:
        """Return the step for images whose axes are in this order, with the batch still first."""
        wrap_axes = tuple(map(order.index, self.wrap_axes))
        return replace(self, window=self.window.transposed(order), wrap_axes=wrap_axes)

    @property
    def name(self) -> str:
        return "label" if self.operation == "label" else "objects"

    @property
    def algorithm(self) -> str:
        return "union_find"

    def describe(self, operands: list[str]) -> str:
        what = "sets of zeros" if self.members == "zeros" else "objects"
        verb = {
            "label": "number the",
            "small": f"remove, below {self.amount} pixels, the",
            "largest": f"keep, of each value, the {self.amount} largest",
            "border": "clear from the border the",
            "fill": "fill, within one label, the",
        }[self.operation]
        line = f"{verb} {what} in {operands[0]} with union_find: {len(self.offsets)} neighbours"
        if self.wraps:
            spanned = len(self.window.shape) - self.batch
            line += f", wrapping along {len(self.wrap_axes)} of {spanned} axes"
        return line

    def extra(self, shape: tuple[int, ...]) -> Extra | None:
        return Extra(shape[: self.batch], np.dtype(np.int64)) if self.counted else None

    def for_any_shape(self, size_class: SizeClass) -> Self:
        return self

    def pixels(self, shape: tuple[int, ...]) -> int:
        """Return the size of one image of the batch."""
        return math.prod(shape[self.batch :])


def objects(image: Value, by: Selecting) -> Value:
    """Add an `Objects` step to a recipe."""
    request = image.request
    members = by.members
    if image.dtype.kind == "b" and members == "values":  # A mask has only one non-zero value.
        members = "nonzero"
    wrap_axes = tuple(sorted(request.axes[position] for position in by.wrapping))
    return add(
        Objects,
        image,
        dtype=by.dtype or image.dtype,
        operation=by.operation,
        members=members,
        window=_window(request, by.connectivity, wrap_axes),
        batch=len(request.shape) - len(request.axes),
        amount=by.amount,
        counted=by.counted,
        wrap_axes=wrap_axes,
    )


def _window(request: Request, connectivity: Footprint, wrap_axes: tuple[int, ...]) -> Window:
    """Return a symmetric window that holds its origin, and reaches at most one image away."""
    shape = request.shape
    if not wrap_axes or 0 in shape:
        return connected(request, connectivity, dilate=False)

    # Folding leaves an axis alone if its length is given as 0.
    periods = tuple(length if axis in wrap_axes else 0 for axis, length in enumerate(shape))
    folded = request.window(connectivity).folded(periods, "wrap").folded(shape, "ignore")

    # A period of even length has no centre, so the mirror image is needed to restore the symmetry.
    mirrored_low = tuple(-high for high in folded.high)
    mirrored = Window(mirrored_low, folded.shape, np.flip(folded.dense()))
    origin = Window((0,) * len(shape), (1,) * len(shape))
    return origin.united(folded).united(mirrored)
