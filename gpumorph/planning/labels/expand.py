"""The step that gives background pixels the nearest label."""

import dataclasses
import math
from dataclasses import dataclass
from fractions import Fraction
from typing import Self

from gpumorph import caches
from gpumorph.planning.distance.primitives import Measuring, isotropic
from gpumorph.planning.distance.transform import Distance, squared_limit, transform
from gpumorph.planning.distance.weights import simple
from gpumorph.planning.offer import PassFormat
from gpumorph.planning.pointwise import BOOL
from gpumorph.planning.recipe import Value, add
from gpumorph.planning.small import SizeClass
from gpumorph.planning.step import Step

_HIGHEST_LIMIT = 2**200  # beyond any cost in an image

# A double holds the sum of any two whole numbers up to this one exactly.
_EXACT_IN_A_DOUBLE = 2**52
# Where weights must be rounded, the largest weight lies in this range.
_COARSEST_SCALE = 2**26
_FINEST_SCALE = 2**44


@dataclass(frozen=True, eq=False, kw_only=True)
class Expand(Step):
    """Gives each background pixel the nearest label, if reaching that costs at most `limit`.

    A move along an axis costs the axis's weight times the move's length squared. The weights are
    whole numbers, so that no backend's rounding decides a tie.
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
        return tuple(math.isqrt(self.limit // weight) if weight else 0 for weight in self.weights)

    def for_any_shape(self, size_class: SizeClass) -> Self:
        return self


@caches.bounded(maxsize=64)
def search(step: Expand, held: PassFormat, shape: tuple[int, ...]) -> Distance:
    """Plan a distance transform of the labels' mask, with the step's weights.

    Its results are the mask of the pixels with a label in reach, and the nearest label's code.
    """
    axes = [axis for axis, weight in enumerate(step.weights) if weight]
    # Any spacing but 1 makes the transform keep its costs as doubles. The true weights are put in
    # afterwards.
    is_weighted = any(weight > 1 for weight in step.weights)
    spacing = dict.fromkeys(axes, 2.0 if is_weighted else 1.0)
    limit = Fraction(step.limit)
    found = transform(
        0, held, shape, spacing, "euclidean", BOOL, indices=True, to_true=True, limit=limit
    )
    passes = tuple(
        along._replace(weight=float(step.weights[along.axis]), planes=1) for along in found.passes
    )
    return dataclasses.replace(found, passes=passes, indexed=())


def expanded(labels: Value, by: Measuring) -> Value:
    """Add to a recipe the expansion of labels by a radius."""
    if labels.dtype.kind == "b":
        return isotropic(labels, True, by)
    request = labels.request
    limit = squared_limit(by.radius)

    # Labels do not spread along an axis whose pixels are further apart than the radius.
    sampling = zip(request.axes, map(Fraction, by.sampling), strict=True)
    spacing = {axis: step for axis, step in sampling if step**2 <= limit}
    if not spacing:
        return labels

    longest = max(spacing.values())
    relative_limit = limit / longest**2
    weights = _weights([step / longest for step in spacing.values()], relative_limit)
    by_axis = dict(zip(spacing, weights, strict=True))
    return add(
        Expand,
        labels,
        weights=tuple(by_axis.get(axis, 0) for axis in range(len(request.shape))),
        limit=min(int(relative_limit * max(weights)), _HIGHEST_LIMIT),
    )


def _weights(ratios: list[Fraction], limit: Fraction) -> list[int]:
    """Return whole numbers in the proportion of the ratios' squares. The largest ratio is 1."""
    if weights := simple(ratios):
        return weights
    # Take the finest scale at which the costs within the radius stay exact in a double.
    exact_scale = _EXACT_IN_A_DOUBLE // math.ceil(limit)
    scale = min(max(exact_scale, _COARSEST_SCALE), _FINEST_SCALE)
    return [max(int(ratio**2 * scale), 1) for ratio in ratios]
