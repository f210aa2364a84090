"""Spacings as whole numbers, which no backend rounds, and which spare a GPU its slow doubles."""

import dataclasses
import math
from fractions import Fraction
from typing import Any

import numpy as np

from gpumorph.planning.distance.transform import Distance, fits_the_gpu

_MAX_DENOMINATOR = 2**13


def simple(ratios: list[Fraction]) -> list[int] | None:
    """Return whole numbers in the proportion of the ratios' squares, if that is a simple one."""
    near = [ratio.limit_denominator(_MAX_DENOMINATOR) for ratio in ratios]
    scale = math.lcm(*(ratio.denominator for ratio in near))
    close = all(abs(n / ratio - 1) < 1e-14 for n, ratio in zip(near, ratios, strict=True))
    return [int(n * scale) ** 2 for n in near] if close and scale <= _MAX_DENOMINATOR else None


def in_integers(step: Distance, shape: tuple[int, ...]) -> Distance:
    """Return a Euclidean transform with costs of 32 bits in place of doubles, where they fit."""
    first = step.passes[0]
    given = [along.weight for along in step.passes]
    if first.store.kind != "f" or first.metric != "euclidean":
        return step
    weights: list[int] | None = None
    largest = sum(along.weight * shape[along.axis] ** 2 for along in step.passes)
    if all(weight % 1 == 0 for weight in given) and largest < 2**53:  # Doubles are exact too.
        weights = [int(weight) // math.gcd(*map(int, given)) for weight in given]
    elif not first.place:  # Else rounding decides ties, and must do so as on the CPU.
        weights = simple([Fraction(math.sqrt(w) / math.sqrt(max(given))) for w in given])
    if weights is None or not fits_the_gpu(shape, [along.axis for along in step.passes]):
        return step
    pairs = list(zip(step.passes, weights, strict=True))
    unit = max(given) / max(weights)
    if sum(weight * (shape[along.axis] - 1 or 1) ** 2 for along, weight in pairs) >= 2**31 - 1:
        return step
    limit = first.limit and int(min(first.limit / unit, 2**31))
    whole: dict[str, Any] = {"store": np.dtype(np.int32), "unit": unit, "limit": limit}
    passes = (along._replace(weight=weight, **whole) for along, weight in pairs)
    return dataclasses.replace(step, passes=tuple(passes))
