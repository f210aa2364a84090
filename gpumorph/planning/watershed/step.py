"""The watershed: a reconstruction gives the levels, and `Basins` the steps and the labels."""

import math
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from gpumorph.footprints.footprint import Footprint
from gpumorph.planning.geodesic.primitives import Geodesic, connected, reconstructed
from gpumorph.planning.offer import Shortcut
from gpumorph.planning.plan import Plan
from gpumorph.planning.planner import plan
from gpumorph.planning.pointwise import equal, nonzero, pointwise
from gpumorph.planning.recipe import Value, add
from gpumorph.planning.small import SizeClass
from gpumorph.planning.step import Step
from gpumorph.planning.window import Window

# The two highest values of a counter stand for cells that have not been reached, and for walls.
_CELL_LIMIT_OF_INT32 = 2**31 - 2


class Flooding(NamedTuple):
    """The options of a watershed."""

    connectivity: Footprint
    lines: bool


@dataclass(frozen=True, eq=False, kw_only=True)
class Basins(Step):
    """Spreads markers over levels, and across each plateau by the count of steps.

    The operands are:

    levels: the highest is flooded first.
    markers: the labels to spread.
    inside (optional): marks the pixels that take part. The others lie at the lowest level.
    known (Dask only): for a pixel that a neighbouring chunk has settled, its distance across the
        plateau plus 1; otherwise 0. Such a pixel has a label, but does not count as a marker.

    With `known`, a second result has every pixel's distance plus 1, or 0 where there is none.
    """

    window: Window
    lines: bool  # whether to part the basins by lines of 0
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

    def for_any_shape(self, size_class: SizeClass) -> Self:
        return self


@dataclass(frozen=True, eq=False, kw_only=True)
class InMask(Step):
    """On the CPU, a watershed whose mask may have so few pixels that a heap is quicker."""

    window: Window
    otherwise: Plan  # for a mask that is not sparse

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
    """Add a watershed to a recipe. `inside` marks the pixels that take part."""
    request = image.request
    size_suits = request.repays_more_steps and math.prod(request.shape) <= np.iinfo(np.int32).max
    heap_applies = size_suits and request.may_take(Shortcut.SPARSE_WATERSHED) and not by.lines
    if inside is None or not heap_applies:
        return _by_levels(image, markers, inside, by)

    # Only the mask's values tell whether the heap pays, so the step carries the other plan too.
    operands = (image, markers, inside)
    dtypes = tuple(value.dtype for value in operands)
    window = connected(request, by.connectivity, dilate=False)
    otherwise = plan(_by_levels, request._replace(dtypes=dtypes, options=by, ordered=True))
    return add(InMask, *operands, dtype=markers.dtype, window=window, otherwise=otherwise)


def _by_levels(image: Value, markers: Value, inside: Value | None, by: Flooding) -> Value:
    """Find the level at which each pixel is flooded by a reconstruction, and then the basins."""
    request = image.request
    window = connected(request, by.connectivity, dilate=False)
    if image.dtype.kind == "f":  # A NaN takes no part.
        is_number = equal(image, image)
        inside = is_number if inside is None else pointwise("infimum", nonzero(inside), is_number)

    # The image is turned upside down, since pixels can be erased only to the lowest value.
    relief = pointwise("negate", image)
    if inside is not None:
        inside = nonzero(inside)
        relief = pointwise("erase", relief, pointwise("negate", inside))
    unmarked = pointwise("negate", nonzero(markers))
    seeds = pointwise("erase", relief, unmarked)
    levels = reconstructed(seeds, relief, True, Geodesic(by.connectivity))

    cells = math.prod(n + 2 * far for n, far in zip(request.shape, window.reach, strict=True))
    fits_int32 = cells < _CELL_LIMIT_OF_INT32 or request.any_shape
    operands = (levels, markers) if inside is None else (levels, markers, inside)
    return add(
        Basins,
        *operands,
        dtype=markers.dtype,
        window=window,
        lines=by.lines,
        counter=np.dtype(np.int32 if fits_int32 else np.int64),
    )
