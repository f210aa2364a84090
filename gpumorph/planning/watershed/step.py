"""The watershed: a reconstruction gives the levels, and `Basins` the steps and the labels."""

import math
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from gpumorph.footprints.footprint import Footprint
from gpumorph.planning import small
from gpumorph.planning.geodesic.primitives import Geodesic, connected, reconstructed
from gpumorph.planning.plan import Plan
from gpumorph.planning.planner import plan
from gpumorph.planning.pointwise import equal, nonzero, pointwise
from gpumorph.planning.recipe import Value, add
from gpumorph.planning.step import Step
from gpumorph.planning.window import Window


class Flooding(NamedTuple):
    connectivity: Footprint
    lines: bool


@dataclass(frozen=True, eq=False, kw_only=True)
class Basins(Step):
    """It takes the levels, of which the highest is flooded first, and the markers.

    A third source marks the pixels that take part, and the others lie at the lowest level. For a
    chunk, a fourth has one more than the steps of pixels that are known but not marked. The second
    result then has one more than every pixel's steps, or 0 where there are none.
    """

    window: Window
    lines: bool
    counter: np.dtype  # of the steps

    primitive = "watershed.basins"
    precedence = 4
    keeps_kind = False

    @property
    def name(self) -> str:
        return "watershed"

    def describe(self, operands: list[str]) -> str:
        lines = ", and part them by lines" if self.lines else ""
        return f"spread {operands[1]} over the levels in {operands[0]}, plateaus by steps{lines}"

    def for_any_shape(self, longest: int) -> Self:
        return self


@dataclass(frozen=True, eq=False, kw_only=True)
class InMask(Step):
    """On the CPU, a watershed whose mask may have so few pixels that a heap is quicker."""

    window: Window
    otherwise: Plan

    primitive = "watershed.sparse"
    precedence = 4
    keeps_kind = False

    @property
    def name(self) -> str:
        return "watershed"

    def describe(self, operands: list[str]) -> str:
        others = repr(self.otherwise).split("\n")[1:]
        return "\n    ".join([f"flood {operands[2]} by a heap if it is sparse, and else:", *others])


def flooded(image: Value, markers: Value, inside: Value | None, by: Flooding) -> Value:
    request = image.request
    is_large = not request.any_shape and small.CROP < math.prod(request.shape) < 2**31
    if inside is None or by.lines or request.chunked or not (is_large and request.backend == "cpu"):
        return _by_levels(image, markers, inside, by)
    given = image, markers, inside
    own = request._replace(dtypes=tuple(value.dtype for value in given), options=by, ordered=True)
    window = connected(request, by.connectivity, dilate=False)
    return add(InMask, *given, dtype=markers.dtype, window=window, otherwise=plan(_by_levels, own))


def _by_levels(image: Value, markers: Value, inside: Value | None, by: Flooding) -> Value:
    request = image.request
    window = connected(image.request, by.connectivity, dilate=False)
    if image.dtype.kind == "f":
        numbers = equal(image, image)
        inside = numbers if inside is None else pointwise("infimum", nonzero(inside), numbers)
    # Upside down, since pixels can be erased only to the bottom.
    relief = pointwise("negate", image)
    if inside is not None:
        inside = nonzero(inside)
        relief = pointwise("erase", relief, pointwise("negate", inside))
    unmarked = pointwise("negate", nonzero(markers))
    seeds = pointwise("erase", relief, unmarked)
    levels = reconstructed(seeds, relief, True, Geodesic(by.connectivity))
    padded = math.prod(n + 2 * far for n, far in zip(request.shape, window.reach, strict=True))
    return add(
        Basins,
        *((levels, markers) if inside is None else (levels, markers, inside)),
        dtype=markers.dtype,
        window=window,
        lines=by.lines,
        counter=np.dtype(np.int32 if padded < 2**31 - 2 or request.any_shape else np.int64),
    )
