"""The step of a watershed that breaks ties as scikit-image does.

Pixels are served by level and then by age, and take the label of the first neighbour that reaches
them. One queue decides the whole order, so the step runs on one thread of the host.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from gpumorph.footprints.footprint import Footprint
from gpumorph.planning.geodesic.primitives import connected
from gpumorph.planning.pointwise import cast
from gpumorph.planning.recipe import Value, add
from gpumorph.planning.small import SizeClass
from gpumorph.planning.step import Step
from gpumorph.planning.window import Window

MAX_CELLS = 2**31 - 1  # of the image with its margin


@dataclass(frozen=True, eq=False, kw_only=True)
class InOrder(Step):
    """Floods an image from markers. A third operand, if given, marks the pixels that take part."""

    window: Window

    primitive = "watershed.in_order"
    precedence = 4
    keeps_kind = False

    def describe(self, operands: list[str]) -> str:
        return f"flood {operands[0]} from {operands[1]}, in the order of scikit-image's queue"

    def for_any_shape(self, size_class: SizeClass) -> Self:
        return self

    def nearest_first(self, shape: tuple[int, ...]) -> np.ndarray:
        """Return the order in which a pixel reaches the neighbours that fit into the image."""
        offsets = self.window.offsets
        fitting = offsets[(np.abs(offsets) < shape).all(axis=1)]
        squared_lengths = (fitting**2).sum(axis=1)
        return np.argsort(squared_lengths, kind="stable")


def flooded_in_order(image: Value, markers: Value, *inside: Value, near: Footprint) -> Value:
    """Add this watershed to a recipe. The job must keep the axes' order, and run on the host."""
    if image.dtype.kind in "iu" and image.dtype.itemsize == 8:
        image = cast(image, np.dtype(np.float64))  # scikit-image's levels are doubles too.
    window = connected(image.request, near, dilate=False)
    return add(InOrder, image, markers, *inside, dtype=markers.dtype, window=window)
