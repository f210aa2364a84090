"""Distances to the nearest pixel of another value, as a step for each axis.

Along a line, a pixel beyond one's own run is never nearer than that run's end. So a pass can take
the usual envelope of all the line's costs, and then the cost of reaching either end of the run.
"""

import dataclasses
from dataclasses import dataclass
from typing import Self

import numpy as np

from gpumorph.planning.distance.primitives import Measuring, distances
from gpumorph.planning.distance.transform import DistancePass, transform
from gpumorph.planning.pointwise import cast
from gpumorph.planning.recipe import Value, add
from gpumorph.planning.step import Rows, Step


@dataclass(frozen=True, eq=False, kw_only=True)
class LabelPass(Step):
    """It takes the labels and, unless it is the first, the costs so far."""

    along: DistancePass
    owns_costs: bool = True  # and so may overwrite them

    primitive = "labels.distances"
    precedence = 1
    keeps_kind = False

    @property
    def algorithm(self) -> str:
        return "distance"

    def describe(self, operands: list[str]) -> str:
        before = f", after {operands[1]}" if operands[1:] else ""
        return f"distances within the labels in {operands[0]} along axis {self.along.axis}{before}"

    @property
    def spans(self) -> set[int]:
        return {self.along.axis}

    def rows(self, shape: tuple[int, ...]) -> Rows:
        return Rows(24, lanes=16)

    def for_chunk(self, shape: tuple[int, ...], backend: str) -> Self:
        return dataclasses.replace(self, owns_costs=False)

    def for_any_shape(self, longest: int) -> Self:
        return self


def distances_within(labels: Value, by: Measuring) -> Value:
    if labels.dtype.kind == "b":
        return distances(labels, by)
    request = labels.request
    half = by.dtype == np.float16
    # The last pass stores its costs too, which the CPU's own transform is spared.
    backend = "cuda" if request.backend == "cuda" else "any"
    spacing = dict(zip(request.axes, by.sampling, strict=True))
    dtype = np.dtype(np.float32) if half else by.dtype
    costs: list[Value] = []
    for along in transform(0, backend, request.shape, spacing, "euclidean", dtype).passes:
        result = along.store if along.result is None else along.result
        costs = [add(LabelPass, labels, *costs, dtype=result, along=along)]
    return cast(costs[0], by.dtype)
