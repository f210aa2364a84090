"""Recipes that compare labels with their neighbours.

All labels in a window are equal if the window's minimum equals its maximum.
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

from gpumorph.footprints.convert import neighbours
from gpumorph.footprints.footprint import Footprint
from gpumorph.planning.filters.primitives import Filtering, filtered
from gpumorph.planning.geodesic.primitives import connected
from gpumorph.planning.offer import Shortcut
from gpumorph.planning.pointwise import difference, equal, nonzero, pointwise
from gpumorph.planning.recipe import Value, add
from gpumorph.planning.small import SizeClass
from gpumorph.planning.step import Rows, Step
from gpumorph.planning.window import Window

_MOST_CELLS = 27  # in the window of `Interior`


class Outlining(NamedTuple):
    """The options of `label_boundaries`."""

    connectivity: Footprint
    kind: str  # "full", "inner" or "outer"
    border: bool = False  # whether a labelled pixel with a neighbour beyond the image is marked


@dataclass(frozen=True, eq=False, kw_only=True)
class Interior(Step):
    """One erosion of labels by a small window that holds its origin, for the CPU alone."""

    window: Window
    outside_counts: bool  # whether the outside counts as background, rather than being ignored

    primitive = "labels.erode"
    precedence = 2

    @property
    def algorithm(self) -> str:
        return "direct"

    def describe(self, operands: list[str]) -> str:
        return f"keep the pixels of {operands[0]} that equal {self.window.area - 1} neighbours"

    def reach(self, ndim: int) -> tuple[int, ...]:
        return self.window.reach

    def for_any_shape(self, size_class: SizeClass) -> Self:
        return self

    @property
    def spans(self) -> set[int]:
        return {axis for axis, far in enumerate(self.window.reach) if far}

    def rows(self, shape: tuple[int, ...]) -> Rows:
        return Rows(48, in_bytes=True)


def eroded(labels: Value, by: Filtering) -> Value:
    """Add to a recipe the erosion that keeps a pixel if its whole window has the same label."""
    assert by.footprint is not None
    request = labels.request
    window = request.window(by.footprint)
    is_mask = labels.dtype.kind == "b"

    is_one_pass = request.may_take(Shortcut.LABEL_EROSION) and by.iterations == 1
    if is_one_pass and not is_mask and _suits_interior(window, by.mode):
        return add(Interior, labels, window=window, outside_counts=by.mode == "constant")

    minimum = filtered(labels, window, False, by)
    if is_mask or not by.iterations:
        return minimum
    maximum = filtered(labels, window, True, by)
    return pointwise("agree", minimum, maximum)


def _suits_interior(window: Window, mode: str) -> bool:
    return (
        mode in ("ignore", "constant")
        and max(window.reach) == window.reach[-1] == 1
        and window.holds_origin
        and window.area <= _MOST_CELLS
    )


def boundaries(labels: Value, by: Outlining) -> Value:
    """Add to a recipe the mask of the pixels that have a neighbour of another value.

    "inner" leaves out the background. "outer" leaves out the labelled pixels, except where two
    labels touch, and with `by.border` at the image's edge.
    """
    request = labels.request
    # A border of background differs from every label, and leaves the background's marks alone.
    framed = Filtering(mode="constant" if by.border else "ignore", cval=0)
    window = connected(request, by.connectivity, dilate=False)
    minimum = filtered(labels, window, False, framed)
    maximum = filtered(labels, window, True, framed)
    is_uniform = equal(minimum, maximum)
    if by.kind == "full":
        return pointwise("negate", is_uniform)
    if by.kind == "inner":
        return difference(nonzero(labels), is_uniform)

    background = pointwise("negate", nonzero(labels))
    rank = len(request.axes)
    box = connected(request, neighbours(rank, rank), dilate=False)

    def is_highest(image: Value) -> Value:
        """Mark the pixels that equal the highest labelled pixel in their box."""
        without_background = pointwise("erase", image, background)
        return equal(filtered(without_background, box, True, Filtering()), image)

    # A label that is both the highest and the lowest in its box touches no other label.
    has_none_above = is_highest(labels)
    has_none_below = is_highest(pointwise("negate", labels))
    is_alone = pointwise("infimum", has_none_above, has_none_below)
    if by.border:
        # The image has no pixel beyond its edge to mark, so the label's own is marked instead.
        everywhere = pointwise("full", background, amount=True)
        is_off_the_edge = filtered(everywhere, window, False, framed)
        is_alone = pointwise("infimum", is_alone, is_off_the_edge)
    is_left_out = pointwise("supremum", is_uniform, difference(is_alone, background))
    return pointwise("negate", is_left_out)
