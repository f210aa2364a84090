"""The step that gives exactly SciPy's distances and nearest pixels.

Maurer, Qi and Raghavan (2003) take the axes in turn, and on each line keep the zeros whose Voronoi
cells meet it. That takes linear time. With a spacing, rounding decides which of two equally near
zeros wins, and so the last bit of a distance. This step rounds as SciPy does, operation for
operation, which rules out the integers and the vectors that make our own transform quicker.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from gpumorph.planning.pointwise import nonzero
from gpumorph.planning.recipe import Value, add
from gpumorph.planning.small import SizeClass
from gpumorph.planning.step import Extra, Step


@dataclass(frozen=True, eq=False, kw_only=True)
class Maurer(Step):
    """The Euclidean distance from each pixel of a mask to the nearest zero.

    If the mask has no zero at all, distances are infinite and indices are -1.
    """

    spacing: tuple[float, ...]
    indices: bool  # whether the indices of the nearest zeros are the second result

    primitive = "distance.maurer"
    precedence = 3
    keeps_kind = False
    measures = True

    def describe(self, operands: list[str]) -> str:
        return f"measure to the zeros of {operands[0]}, rounding as SciPy does"

    def extra(self, shape: tuple[int, ...]) -> Extra | None:
        return Extra((len(shape), *shape), np.dtype(np.int32)) if self.indices else None

    def for_any_shape(self, size_class: SizeClass) -> Self:
        return self


def distances_as_scipy(image: Value, spacing: tuple[float, ...], indices: bool) -> Value:
    """Add a `Maurer` step. The job must keep the order of the axes, and run on the host."""
    return add(Maurer, nonzero(image), dtype=np.dtype(float), spacing=spacing, indices=indices)
