"""Distances on an unevenly spaced grid with 32-bit costs, since most GPUs are slow at doubles."""

import dataclasses
import math
from fractions import Fraction

import numpy as np

from gpumorph.backend.cuda.offer import OFFER
from gpumorph.planning.distance.transform import INT32_NONE, Distance
from gpumorph.planning.distance.weights import simple

_EXACT_IN_DOUBLES = 2**53


def in_integers(step: Distance, shape: tuple[int, ...]) -> Distance:
    """Return a Euclidean transform with costs of 32 bits in place of doubles, where they fit."""
    first = step.passes[0]
    if first.store.kind != "f" or first.metric != "euclidean":
        return step

    weights = _whole_weights(step, shape)
    axes = [along.axis for along in step.passes]
    if weights is None or not OFFER.passes.allows_32_bits(shape, axes):
        return step

    pairs = list(zip(step.passes, weights, strict=True))
    # An axis of one pixel counts as one step, because its weight must fit 32 bits too.
    largest = sum(weight * (shape[along.axis] - 1 or 1) ** 2 for along, weight in pairs)
    if largest >= INT32_NONE:
        return step

    unit = max(along.weight for along in step.passes) / max(weights)
    limit = first.limit
    if limit:
        limit = int(min(limit / unit, INT32_NONE + 1))
    passes = tuple(
        along._replace(weight=weight, store=np.dtype(np.int32), unit=unit, limit=limit)
        for along, weight in pairs
    )
    return dataclasses.replace(step, passes=passes)


def _whole_weights(step: Distance, shape: tuple[int, ...]) -> list[int] | None:
    """Return whole numbers in the proportion of the passes' weights, or None if none will do."""
    weights = [along.weight for along in step.passes]
    largest = sum(along.weight * shape[along.axis] ** 2 for along in step.passes)
    if all(weight % 1 == 0 for weight in weights) and largest < _EXACT_IN_DOUBLES:
        # Doubles are exact too in this case, so both kinds of cost find the same ties.
        divisor = math.gcd(*map(int, weights))
        return [int(weight) // divisor for weight in weights]

    # With indices, rounding decides between equally near pixels, and must do so as on the CPU.
    if step.passes[0].place:
        return None
    longest_step = math.sqrt(max(weights))
    return simple([Fraction(math.sqrt(weight) / longest_step) for weight in weights])
