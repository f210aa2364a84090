"""Recipes that compare labels with their neighbours: all are equal if the least is the greatest."""

from dataclasses import dataclass
from typing import NamedTuple, Self

from gpumorph.footprints.convert import neighbours
from gpumorph.footprints.footprint import Footprint
from gpumorph.planning.filters.primitives import Filtering, filtered
from gpumorph.planning.geodesic.primitives import connected
from gpumorph.planning.pointwise import difference, equal, nonzero, pointwise
from gpumorph.planning.recipe import Value, add
from gpumorph.planning.step import Rows, Step
from gpumorph.planning.window import Window


class Outlining(NamedTuple):
    connectivity: Footprint
    kind: str


@dataclass(frozen=True, eq=False, kw_only=True)
class Interior(Step):
    """One erosion of labels by a small window that holds its origin, for the CPU alone."""

    window: Window
    outside_counts: bool  # as background

    primitive = "labels.erode"
    precedence = 2

    @property
    def algorithm(self) -> str:
        return "direct"

    def describe(self, operands: list[str]) -> str:
        return f"keep the pixels of {operands[0]} that equal {self.window.area - 1} neighbours"

    def reach(self, ndim: int) -> tuple[int, ...]:
        return self.window.reach

    def for_any_shape(self, longest: int) -> Self:
        return self

    @property
    def spans(self) -> set[int]:
        return {axis for axis, far in enumerate(self.window.reach) if far}

    def rows(self, shape: tuple[int, ...]) -> Rows:
        return Rows(48, in_bytes=True)


def eroded(labels: Value, by: Filtering) -> Value:
    assert by.footprint is not None
    request = labels.request
    window = labels.request.window(by.footprint)
    if (
        (request.backend, request.chunked, by.iterations) == ("cpu", False, 1)
        and labels.dtype.kind != "b"
        and by.mode in ("ignore", "constant")
        and max(window.reach) == window.reach[-1] == 1
        and window.holds_origin
        and window.area <= 27
    ):
        return add(Interior, labels, window=window, outside_counts=by.mode == "constant")
    least = filtered(labels, window, False, by)
    if labels.dtype.kind == "b" or not by.iterations:
        return least
    return pointwise("agree", least, filtered(labels, window, True, by))


def boundaries(labels: Value, by: Outlining) -> Value:
    request = labels.request
    once = Filtering()
    window = connected(request, by.connectivity, dilate=False)
    even = equal(filtered(labels, window, False, once), filtered(labels, window, True, once))
    if by.kind == "full":
        return pointwise("negate", even)
    if by.kind == "inner":
        return difference(nonzero(labels), even)

    background = pointwise("negate", nonzero(labels))
    rank = len(request.axes)
    box = connected(request, neighbours(rank, rank), dilate=False)

    def is_highest(image: Value) -> Value:
        return equal(filtered(pointwise("erase", image, background), box, True, once), image)

    alone = pointwise("infimum", is_highest(labels), is_highest(pointwise("negate", labels)))
    return pointwise("negate", pointwise("supremum", even, difference(alone, background)))
