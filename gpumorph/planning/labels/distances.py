"""Distances to the nearest pixel of another value, as a step for each axis.

Along a line, nothing beyond a pixel's run is nearer than the other value at that run's end. So a
pass can take the usual envelope of all the line's costs, and then lower each cost to that of
reaching either end of the run.
"""

import dataclasses
from dataclasses import dataclass
from typing import Self

import numpy as np

from gpumorph.planning.distance.primitives import Measuring, distances
from gpumorph.planning.distance.transform import DistancePass, transform
from gpumorph.planning.offer import Offer
from gpumorph.planning.pointwise import cast
from gpumorph.planning.recipe import Value, add
from gpumorph.planning.small import SizeClass
from gpumorph.planning.step import Rows, Step


@dataclass(frozen=True, eq=False, kw_only=True)
class LabelPass(Step):
    """The pass along one axis. It takes the labels and, after the first pass, the costs so far."""

    along: DistancePass
    owns_costs: bool = True  # whether the step may overwrite the costs so far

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
    def is_exact(self) -> bool:
        return self.along.is_exact

    @property
    def spans(self) -> set[int]:
        return {self.along.axis}

    def rows(self, shape: tuple[int, ...]) -> Rows:
        return Rows(24, lanes=16)

    def for_chunk(self, shape: tuple[int, ...], offer: Offer) -> Self:
        return dataclasses.replace(self, owns_costs=False)

    def for_any_shape(self, size_class: SizeClass) -> Self:
        return self


def distances_within(labels: Value, by: Measuring) -> Value:
    """Add to a recipe each pixel's distance to the nearest pixel of another value."""
    if labels.dtype.kind == "b":
        return distances(labels, by)
    request = labels.request
    # Unlike a mask's last pass, that of labels stores its costs on every backend.
    held = request.offer.passes._replace(stores_last_costs=True)
    spacing = dict(zip(request.axes, by.sampling, strict=True))
    dtype = np.dtype(np.float32) if by.dtype == np.float16 else by.dtype

    so_far: list[Value] = []  # the result of the pass before, if there is one
    for along in transform(0, held, request.shape, spacing, "euclidean", dtype).passes:
        result_dtype = along.store if along.result is None else along.result
        so_far = [add(LabelPass, labels, *so_far, dtype=result_dtype, along=along)]
    return cast(so_far[0], by.dtype)
