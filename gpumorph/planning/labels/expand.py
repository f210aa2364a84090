"""The step that gives background pixels the nearest label."""

import dataclasses
import functools
import math
from dataclasses import dataclass
from fractions import Fraction
from typing import Self

from gpumorph.planning.distance.primitives import Measuring, isotropic
from gpumorph.planning.distance.transform import Distance, squared_limit, transform
from gpumorph.planning.distance.weights import simple
from gpumorph.planning.pointwise import BOOL
from gpumorph.planning.recipe import Value, add
from gpumorph.planning.step import Step


@dataclass(frozen=True, eq=False, kw_only=True)
class Expand(Step):
    """A step along an axis costs its weight times its length squared, and `limit` is the most.

    The weights are whole numbers, so that no backend's rounding decides a tie.
    """

    weights: tuple[int, ...]  # for each axis; 0 where the radius allows no step
    limit: int

    primitive = "labels.expand"
    precedence = 1

    @property
    def algorithm(self) -> str:
        return "distance"

    def describe(self, operands: list[str]) -> str:
        reach = "x".join(map(str, self.reach(0)))
        return f"expand the labels in {operands[0]}, by up to {reach} pixels"

    def reach(self, ndim: int) -> tuple[int, ...]:
        return tuple(weight and math.isqrt(self.limit // weight) for weight in self.weights)

    def for_any_shape(self, longest: int) -> Self:
        return self


@functools.lru_cache(maxsize=64)
def search(step: Expand, backend: str, shape: tuple[int, ...]) -> Distance:
    """Return the transform of the labels' mask to where one is near enough, and that one's code."""
    axes = [axis for axis, weight in enumerate(step.weights) if weight]
    weighted = any(weight > 1 for weight in step.weights)
    options = {"indices": True, "to_true": True}
    spacing = dict.fromkeys(axes, 1.0 + weighted)
    limit = Fraction(step.limit)
    found = transform(0, backend, shape, spacing, "euclidean", BOOL, **options, limit=limit)
    passes = (one._replace(weight=float(step.weights[one.axis]), planes=1) for one in found.passes)
    return dataclasses.replace(found, passes=tuple(passes), indexed=())


def expanded(labels: Value, by: Measuring) -> Value:
    if labels.dtype.kind == "b":
        return isotropic(labels, True, by)
    request = labels.request
    limit = squared_limit(by.radius)
    pairs = zip(request.axes, map(Fraction, by.sampling), strict=True)
    spacing = {axis: step for axis, step in pairs if step**2 <= limit}
    if not spacing:
        return labels
    longest = max(spacing.values())
    weights = _weights([step / longest for step in spacing.values()], limit / longest**2)
    by_axis = dict(zip(spacing, weights, strict=True))
    return add(
        Expand,
        labels,
        weights=tuple(by_axis.get(axis, 0) for axis in range(len(request.shape))),
        limit=min(int(limit / longest**2 * max(weights)), 2**200),
    )


def _weights(ratios: list[Fraction], limit: Fraction) -> list[int]:
    """Return whole numbers in the proportion of the ratios' squares. The largest ratio is 1."""
    if weights := simple(ratios):
        return weights
    # As fine as leaves the costs within the radius exact in a double
    top = min(max(2**52 // math.ceil(limit), 2**26), 2**44)
    return [max(int(ratio**2 * top), 1) for ratio in ratios]
