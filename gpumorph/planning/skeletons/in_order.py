"""The step that thins a plane pixel by pixel, in a given order, on the host."""

import functools
from dataclasses import dataclass
from typing import Self

import numpy as np

from gpumorph.planning.pointwise import BOOL
from gpumorph.planning.recipe import Value, add
from gpumorph.planning.skeletons.step import AROUND
from gpumorph.planning.small import SizeClass
from gpumorph.planning.step import Step


@dataclass(frozen=True, eq=False, kw_only=True)
class ThinInOrder(Step):
    """Visits each pixel of a mask once, and removes it if `removable` says so at that moment.

    The operand is of int64. It is 0 outside the mask, and has distinct positive priorities within
    it, of which the lowest comes first.
    """

    primitive = "skeletons.in_order"
    precedence = 2
    keeps_kind = False

    def describe(self, operands: list[str]) -> str:
        return f"thin the pixels of {operands[0]} one by one, from the lowest"

    def for_any_shape(self, size_class: SizeClass) -> Self:
        return self


def thinned_in_order(priorities: Value, _options: object) -> Value:
    """Add this thinning to a recipe. The job must run on the host."""
    return add(ThinInOrder, priorities, dtype=BOOL)


@functools.cache
def removable() -> np.ndarray:
    """Return whether a pixel goes, for each code with a bit for each of its neighbours `AROUND`.

    It goes if it has at least two neighbours, and they stay connected without it.
    """
    codes = np.arange(2 ** len(AROUND))
    around = np.array([(codes >> bit) & 1 for bit in range(len(AROUND))], bool)
    sides = around[0::2]
    corners = around[1::2]  # Each follows its side.
    next_sides = np.roll(sides, -1, axis=0)
    # A piece begins after each missing side. With no side missing, the neighbours are one ring.
    pieces = (~sides & (corners | next_sides)).sum(axis=0) + sides.all(axis=0)
    return (pieces == 1) & (around.sum(axis=0) >= 2)
