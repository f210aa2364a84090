"""A distance transform as one pass for each axis."""

import math
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, NamedTuple, Self, get_args

import numpy as np

from gpumorph import arrays
from gpumorph.footprints.shapes import TOLERANCE
from gpumorph.hints import Metric
from gpumorph.loading import cached_property
from gpumorph.planning.offer import PassFormat
from gpumorph.planning.small import SizeClass
from gpumorph.planning.step import Extra, Rows, Step

METRICS = get_args(Metric)

INT32_NONE = 2**31 - 1  # marks a pixel with no target, so every 32-bit cost must be below this
_MAX_INTEGER_COST = 2**62  # from which even a unit grid takes doubles

# These caps are beyond any distance in an image, and keep a squared limit finite as a double.
_MAX_RADIUS = 1e150
_MAX_LIMIT = Fraction(10**300)
# A reach is widened by this factor, since a cost in doubles may round down to the limit.
_ROUNDING_ALLOWANCE = 1 + Fraction(1, 2**50)


class DistancePass(NamedTuple):
    """One axis of a distance transform. Between passes, each pixel holds a cost.

    A cost is the distance over the axes so far, squared if Euclidean. With `place`, each pixel
    also holds a code: the sum, over those axes, of the nearest pixel's index times that place.
    """

    axis: int
    metric: str
    weight: float  # the cost of one step
    store: np.dtype  # of the costs: integers on a unit grid, else double
    largest: int  # the largest cost that can come in, on a unit grid
    to_true: bool  # whether distances are to true pixels rather than to false ones
    first: bool  # whether the mask comes in, rather than costs
    place: int  # of this axis's index in the codes, or 0 without codes
    result: np.dtype | None  # in the last pass: of the distances, or bool to compare with `limit`
    limit: float | None  # the greatest cost that counts as near, if the result is a mask
    radix: int = 1  # by which the next pass's place is larger; at least the axis's length
    planes: int = 1  # of indices, which a backend may reserve together with the codes
    unit: float = 0.0  # what a cost of 1 stands for, if weights have been made whole numbers
    ceiling: float = math.inf  # to which the last pass lowers any greater distance

    @property
    def none(self) -> Any:
        """The cost where no pixel has been found."""
        return arrays.limits(self.store)[1]

    @property
    def is_exact(self) -> bool:
        """Whether no rounding of its costs shows in a result."""
        return self.store.kind != "f" or self.limit is not None


@dataclass(frozen=True, eq=False, kw_only=True)
class Distance(Step):
    """The distances in a mask, or the mask of where they pass a limit.

    If its passes keep codes but no axis is `indexed`, the codes are the second result.
    """

    passes: tuple[DistancePass, ...]
    indexed: tuple[int, ...]  # the axes for which to give the nearest pixel's index too
    bound: tuple[int, ...] | None  # how far a pixel can matter along each axis, if that has a bound

    primitive = "distance.transform"
    precedence = 1
    measures = True
    keeps_kind = False

    @cached_property
    def digits(self) -> tuple[tuple[int, int], ...]:
        """The place and the radix of each indexed axis."""
        by_axis = {along.axis: (along.place, along.radix) for along in self.passes}
        return tuple(by_axis[axis] for axis in self.indexed)

    @property
    def name(self) -> str:
        return "distance"

    def describe(self, operands: list[str]) -> str:
        last = self.passes[-1]
        if last.limit is not None:
            what = "threshold of the distances"
        elif last.ceiling < math.inf:
            what = f"distances up to {last.ceiling:g}"
        else:
            what = "distances"
        axes = ", ".join(str(along.axis) for along in self.passes)
        if last.limit is None and last.to_true:
            what += " from the true pixels"
        return f"{what} in {operands[0]}, along axes {axes} in turn, in {self.passes[0].store}"

    def extra(self, shape: tuple[int, ...]) -> Extra | None:
        return Extra((len(self.indexed), *shape), np.dtype(np.int64)) if self.indexed else None

    def reach(self, ndim: int) -> tuple[int, ...] | None:
        return self.bound

    @property
    def is_exact(self) -> bool:
        return self.passes[0].is_exact

    def for_any_shape(self, size_class: SizeClass) -> Self:
        return self

    @property
    def spans(self) -> set[int]:
        return {along.axis for along in self.passes}

    def rows(self, shape: tuple[int, ...]) -> Rows:
        # Vectors need a first pass that runs across the rows. They also need the passes in the
        # order of the axes, which `transform` gives up when an axis is too long for 32-bit costs.
        first_axis = self.passes[0].axis
        last_axis = self.passes[-1].axis
        is_scalar = first_axis > last_axis or math.prod(shape[first_axis + 1 :]) == 1
        return Rows(24, lanes=16, is_scalar=is_scalar)


@dataclass(frozen=True, eq=False, kw_only=True)
class OnePass(Step):
    """One pass, for a chunk. It takes a mask or costs, and any codes come second, in and out."""

    along: DistancePass

    primitive = "distance.transform"
    keeps_kind = False

    @property
    def is_exact(self) -> bool:
        return self.along.is_exact


@dataclass(frozen=True, eq=False, kw_only=True)
class Coordinates(Step):
    """Codes split into one index for each pair of place and radix."""

    digits: tuple[tuple[int, int], ...]

    primitive = "distance.transform"
    keeps_kind = False


def transform(
    source: int,
    held: PassFormat,
    shape: tuple[int, ...],
    spacing: dict[int, float],
    metric: str,
    dtype: np.dtype,
    *,
    indices: bool = False,
    to_true: bool = False,
    limit: Fraction | None = None,
    ceiling: float = math.inf,
) -> Distance:
    """Plan the distances along the axes that `spacing` names: to false pixels, unless `to_true`.

    With a `limit` on the squared distance, the result is a mask instead. If `to_true`, the mask has
    the pixels within the limit of a true pixel. Otherwise it has the pixels beyond the limit from
    every false pixel.

    A `ceiling`, which `dtype` must hold exactly, takes the place of all greater distances.
    """
    order = sorted(spacing)
    if len(order) == 1:  # On a line the metrics agree, and this one needs no squares.
        metric = "cityblock"
    power = 2 if metric == "euclidean" else 1

    # The most that each axis adds to a cost, on a unit grid
    axis_costs = {axis: (shape[axis] - 1) ** power for axis in order}
    total_cost = sum(axis_costs.values())
    is_unit_grid = all(step == 1 for step in spacing.values())
    in_integers = is_unit_grid and total_cost < _MAX_INTEGER_COST

    # Where the last pass's costs are never stored in the image, they need not fit the store. If the
    # other axes overflow 32 bits, taking the longest axis last may help.
    stored_axes = order
    if not held.stores_last_costs and len(order) > 1:
        if not indices and sum(axis_costs[axis] for axis in order[:-1]) >= INT32_NONE:
            order.sort(key=axis_costs.__getitem__)
        stored_axes = order[:-1]
    fits_32_bits = sum(axis_costs[axis] for axis in stored_axes) < INT32_NONE
    if not held.allows_32_bits(shape, order):
        fits_32_bits = False

    store: np.dtype
    if not in_integers:
        store = np.dtype(np.float64)
    elif fits_32_bits:
        store = np.dtype(np.int32)
    else:
        store = np.dtype(np.int64)

    cost_limit: float | None = None
    reach = None
    if limit is not None:
        limit = min(limit, _MAX_LIMIT)
        reach = _reach(limit, spacing, len(shape))
        if in_integers:
            cost_limit = int(limit) if power == 2 else math.isqrt(int(limit))
            cost_limit = min(cost_limit, total_cost)
        else:
            cost_limit = float(limit) if power == 2 else math.sqrt(limit)
    elif ceiling < math.inf:
        # In every metric, a pixel is at least as far away as it is along any one axis.
        reach = _reach(squared_limit(ceiling), spacing, len(shape))
        if all(reach[axis] >= shape[axis] for axis in order):
            # Such a halo would join all chunks into one, whereas the passes keep them small.
            reach = None

    passes = []
    place = 1
    largest = 0
    for axis in order:
        radix = 1 << (shape[axis] - 1).bit_length() if held.has_binary_codes else shape[axis]
        passes.append(
            DistancePass(
                axis=axis,
                metric=metric,
                weight=spacing[axis] ** power,
                store=store,
                largest=largest,
                to_true=to_true,
                first=axis == order[0],
                place=place if indices else 0,
                result=dtype if axis == order[-1] else None,
                limit=cost_limit,
                radix=radix,
                planes=len(order) if indices and held.reserves_planes else 1,
                ceiling=ceiling if axis == order[-1] else math.inf,
            )
        )
        place *= radix
        largest += axis_costs[axis]

    indexed = tuple(spacing) if indices else ()
    return Distance(
        sources=(source,), dtype=dtype, passes=tuple(passes), indexed=indexed, bound=reach
    )


def _reach(limit: Fraction, spacing: dict[int, float], ndim: int) -> tuple[int, ...]:
    """Return how many steps along each axis stay within a squared distance."""
    reach = [0] * ndim
    for axis, step in spacing.items():
        squared_steps = limit / Fraction(step) ** 2
        reach[axis] = math.isqrt(int(squared_steps * _ROUNDING_ALLOWANCE))
    return tuple(reach)


def squared_limit(radius: float) -> Fraction:
    """Return the largest squared distance that lies within a radius."""
    return Fraction(min(radius, _MAX_RADIUS) ** 2 * (1 + TOLERANCE))
