"""A distance transform as one pass for each axis."""

import math
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import Any, NamedTuple, Self, get_args

import numpy as np

from gpumorph import arrays
from gpumorph.footprints.shapes import TOLERANCE
from gpumorph.hints import Metric
from gpumorph.planning.step import Extra, Rows, Step

METRICS = get_args(Metric)
# With 32-bit costs, the GPU steps across the lines in 32 bits, and packs a position on a line with
# one in a band of about the root of its length.
MAX_GPU_LINES = 2**30
_MAX_GPU_LENGTH = 2**21


class DistancePass(NamedTuple):
    """One axis of a distance transform. Between passes, each pixel holds a cost.

    A cost is the distance over the axes so far, squared if Euclidean. With `place`, each pixel
    also holds a code: the sum, over those axes, of the nearest pixel's index times that place.
    """

    axis: int
    metric: str
    weight: float  # the cost of one step
    store: np.dtype  # of the costs: integers on a unit grid, else double
    largest: int  # cost that can come in, on a unit grid
    to_true: bool  # whether distances are to true pixels rather than to false ones
    first: bool  # whether the mask comes in
    place: int
    result: np.dtype | None  # in the last pass: of the distances, or bool to compare with `limit`
    limit: Any
    radix: int = 1  # by which the next pass's place is larger; at least the axis's length
    planes: int = 1  # of indices, which a backend may reserve together with the codes
    unit: float = 0.0  # what a cost of 1 stands for, if weights have been made whole numbers

    @property
    def none(self) -> Any:
        """The cost where no pixel has been found."""
        return arrays.limits(self.store)[1]


@dataclass(frozen=True, eq=False, kw_only=True)
class Distance(Step):
    """The distances in a mask, or the mask of where they pass a limit.

    If its passes keep codes but no axis is `indexed`, those are the second result.
    """

    passes: tuple[DistancePass, ...]
    indexed: tuple[int, ...]  # the axes for which to give the nearest pixel's index too
    bound: tuple[int, ...] | None  # under a limit, how far a pixel can matter along each axis

    primitive = "distance.transform"
    precedence = 1
    measures = True
    keeps_kind = False

    @cached_property
    def digits(self) -> tuple[tuple[int, int], ...]:
        """The place and the radix of each indexed axis."""
        found = {step.axis: (step.place, step.radix) for step in self.passes}
        return tuple(found[axis] for axis in self.indexed)

    @property
    def name(self) -> str:
        return "distance"

    def describe(self, operands: list[str]) -> str:
        what = "distances" if self.bound is None else "threshold of the distances"
        axes = ", ".join(str(step.axis) for step in self.passes)
        return f"{what} in {operands[0]}, along axes {axes} in turn, in {self.passes[0].store}"

    def extra(self, shape: tuple[int, ...]) -> Extra | None:
        return Extra((len(self.indexed), *shape), np.dtype(np.int64)) if self.indexed else None

    def reach(self, ndim: int) -> tuple[int, ...] | None:
        return self.bound

    def for_any_shape(self, longest: int) -> Self:
        return self

    @property
    def spans(self) -> set[int]:
        return {step.axis for step in self.passes}

    def rows(self, shape: tuple[int, ...]) -> Rows:
        # Vectors need a first pass across the rows, and a last that follows no overlong axis.
        first, last = self.passes[0].axis, self.passes[-1].axis
        return Rows(24, lanes=16, is_scalar=first > last or math.prod(shape[first + 1 :]) == 1)


@dataclass(frozen=True, eq=False, kw_only=True)
class OnePass(Step):
    """One pass, for a chunk. It takes a mask or costs, and any codes come second, in and out."""

    along: DistancePass

    primitive = "distance.transform"
    keeps_kind = False


@dataclass(frozen=True, eq=False, kw_only=True)
class Coordinates(Step):
    """Codes split into one index for each pair of place and radix."""

    digits: tuple[tuple[int, int], ...]

    primitive = "distance.transform"
    keeps_kind = False


def transform(
    source: int,
    backend: str,
    shape: tuple[int, ...],
    spacing: dict[int, float],
    metric: str,
    dtype: np.dtype,
    *,
    indices: bool = False,
    to_true: bool = False,
    limit: Fraction | None = None,
) -> Distance:
    """Plan the distances along the axes that `spacing` names.

    With a `limit` on the squared distance, the result is a mask instead: of the pixels within it
    of a true one if `to_true`, else of those beyond it from any false one.
    """
    order = sorted(spacing)
    squared = metric == "euclidean" and len(order) > 1
    if len(order) == 1:  # The metrics agree, and this one needs no squares.
        metric = "cityblock"
    costs = {axis: (shape[axis] - 1) ** (1 + squared) for axis in order}
    exact = all(step == 1 for step in spacing.values()) and sum(costs.values()) < 2**62
    # The CPU keeps the last pass's results in its registers, so they need not fit the store.
    spared = backend == "cpu" and len(order) > 1
    if spared and not indices and sum(costs[axis] for axis in order[:-1]) >= 2**31 - 1:
        order.sort(key=costs.__getitem__)
    largest = sum(costs[axis] for axis in order[: len(order) - spared])
    if backend == "cuda" and not fits_the_gpu(shape, order):
        largest = max(largest, 2**31)
    store = np.dtype(np.float64 if not exact else np.int32 if largest < 2**31 - 1 else np.int64)

    bound: Any = None
    if limit is not None:
        limit = min(limit, Fraction(10**300))
        if exact:
            bound = min(int(limit) if squared else math.isqrt(int(limit)), sum(costs.values()))
        else:
            bound = float(limit) if squared else math.sqrt(limit)
    passes = []
    place = 1
    for axis in order:
        last = axis == order[-1]
        # The CPU splits codes by shifts, which are far quicker there than divisions.
        radix = 1 << (shape[axis] - 1).bit_length() if backend == "cpu" else shape[axis]
        passes.append(
            DistancePass(
                axis=axis,
                metric=metric,
                weight=spacing[axis] ** (1 + squared),
                store=store,
                largest=sum(costs[a] for a in order[: order.index(axis)]),
                to_true=to_true,
                first=axis == order[0],
                place=place if indices else 0,
                result=dtype if last else None,
                limit=bound,
                radix=radix,
                planes=len(order) if indices and backend == "cpu" else 1,
            )
        )
        place *= radix
    reach = None
    if limit is not None:
        steps = (
            limit / Fraction(spacing[a]) ** 2 if a in spacing else 0 for a in range(len(shape))
        )
        reach = tuple(math.isqrt(int(count * (1 + Fraction(1, 2**50)))) for count in steps)
    indexed = tuple(spacing) if indices else ()
    return Distance(
        sources=(source,), dtype=dtype, passes=tuple(passes), indexed=indexed, bound=reach
    )


def fits_the_gpu(shape: tuple[int, ...], order: list[int]) -> bool:
    """Tell whether passes along these axes can count their positions in 32 bits."""
    few = all(math.prod(shape) < MAX_GPU_LINES * shape[axis] for axis in order)
    return few and all(shape[axis] <= _MAX_GPU_LENGTH for axis in order[1:])


def squared_limit(radius: float) -> Fraction:
    """Return the largest squared distance that lies within a radius."""
    return Fraction(min(radius, 1e150) ** 2 * (1 + TOLERANCE))
