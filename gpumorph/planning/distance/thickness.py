"""The step from distances to local thickness."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from gpumorph.footprints.shapes import TOLERANCE
from gpumorph.planning.distance.primitives import Measuring, distances
from gpumorph.planning.pointwise import cast
from gpumorph.planning.recipe import Value, add
from gpumorph.planning.small import SizeClass
from gpumorph.planning.step import Step

# A ball holds the pixels whose squared distance is below this share of its squared radius. So a
# pixel on the sphere is outside on every backend, however the doubles have been rounded.
WITHIN = 1 - TOLERANCE


@dataclass(frozen=True, eq=False, kw_only=True)
class Thickness(Step):
    """Takes float64 radii, and gives each pixel the greatest radius of the balls that hold it.

    The axes of a batch come first.
    """

    weights: tuple[float, ...]  # for each axis the squared spacing, or 0 in a batch

    primitive = "distance.thickness"
    precedence = 2
    measures = True
    keeps_kind = False

    def far(self, radius: float, shape: tuple[int, ...]) -> list[int]:
        """Return how many pixels a ball reaches along each axis."""
        return [
            int(min(radius / math.sqrt(weight), length - 1)) if weight else 0
            for weight, length in zip(self.weights, shape, strict=True)
        ]

    @property
    def is_exact(self) -> bool:
        return set(self.weights) <= {0, 1}

    def for_any_shape(self, size_class: SizeClass) -> Self:
        return self

    @property
    def spans(self) -> set[int]:
        return {axis for axis, weight in enumerate(self.weights) if weight}


def thickness(mask: Value, by: Measuring) -> Value:
    """Return the local thickness of a mask, as the radius of the largest ball at each pixel."""
    request = mask.request
    double = np.dtype(np.float64)
    spacing = dict(zip(request.axes, by.sampling, strict=True))
    weights = tuple(spacing.get(axis, 0.0) ** 2 for axis in range(len(request.shape)))
    radii = distances(mask, by._replace(dtype=double))

    # The kernels write no float16, so that result is rounded from float32.
    dtype = double if by.dtype == double else np.dtype(np.float32)
    return cast(add(Thickness, radii, dtype=dtype, weights=weights), by.dtype)
