"""Spacings as whole numbers, which no backend rounds, and which spare a GPU its slow doubles."""

import math
from fractions import Fraction

_MAX_DENOMINATOR = 2**13  # of a proportion that counts as simple
_MAX_RELATIVE_ERROR = 1e-14  # between a ratio and the simple fraction that stands for it


def simple(ratios: list[Fraction]) -> list[int] | None:
    """Return whole numbers in the proportion of the ratios' squares, if that is a simple one."""
    fractions = [ratio.limit_denominator(_MAX_DENOMINATOR) for ratio in ratios]
    denominator = math.lcm(*(fraction.denominator for fraction in fractions))
    are_close = all(
        abs(fraction / ratio - 1) < _MAX_RELATIVE_ERROR
        for fraction, ratio in zip(fractions, ratios, strict=True)
    )
    if not are_close or denominator > _MAX_DENOMINATOR:
        return None
    return [int(fraction * denominator) ** 2 for fraction in fractions]
