"""The area opening."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from gpumorph import arrays
from gpumorph.footprints import shapes
from gpumorph.footprints.footprint import Footprint
from gpumorph.integers import ceil_div
from gpumorph.planning import small
from gpumorph.planning.filters.primitives import Filtering, eroded
from gpumorph.planning.geodesic.primitives import Geodesic, connected, reconstructed
from gpumorph.planning.objects.step import Selecting, objects
from gpumorph.planning.pointwise import equal, pointwise
from gpumorph.planning.recipe import Value, add
from gpumorph.planning.step import Step
from gpumorph.planning.window import Window


@dataclass(frozen=True, eq=False, kw_only=True)
class AreaOpening(Step):
    """The first `batch` axes are the batch, and the window is symmetric.

    On the CPU a second source may have labels. Then each is opened alone, and the rest is bottom.
    """

    window: Window
    batch: int
    min_size: int

    primitive = "objects.area"
    precedence = 3
    dilate = True  # The highest pixels come first, as in a reconstruction by dilation.

    @property
    def algorithm(self) -> str:
        return "union_find"

    def describe(self, operands: list[str]) -> str:
        return f"lower the peaks of {operands[0]} until they have {self.min_size} pixels"

    def reach(self, ndim: int) -> tuple[int, ...]:
        """A connected set that is large enough has that many pixels within so many steps."""
        return tuple((self.min_size - 1) * far for far in self.window.reach)

    def for_any_shape(self, longest: int) -> Self | None:
        return self if longest == small.MAX_WINDOW[small.CROP] else None  # a crop


def opened(image: Value, by: Selecting) -> Value:
    request = image.request
    if by.amount <= 1:
        return image
    if image.dtype.kind == "b":
        return objects(image, by)
    window = connected(request, by.connectivity, False)
    batch = len(request.shape) - len(request.axes)
    fields = {"window": window, "batch": batch, "min_size": by.amount}
    lengths = [request.shape[axis] for axis in request.axes]
    is_large = math.prod(request.shape) > small.CROP and not request.any_shape
    is_solid = (np.abs(window.offsets).sum(axis=1) == 1).sum() == 2 * len(lengths)
    if not (request.backend == "cpu" and is_large and is_solid) or request.chunked:
        return add(AreaOpening, image, **fields)

    # Whatever holds a box of that size is large enough, and a reconstruction finds it quickly.
    # Only the domes above that are in doubt, each by itself, and only if it has the pixels.
    numbers = image
    if image.dtype.kind == "f":
        numbers = pointwise("erase", image, pointwise("negate", equal(image, image)))
    box = Filtering(
        _box_of(by.amount, lengths), mode="constant", cval=arrays.limits(image.dtype)[0]
    )
    sure = reconstructed(eroded(numbers, box), image, True, Geodesic(by.connectivity))
    doubtful = objects(pointwise("negate", equal(sure, image)), by)
    domes = objects(
        doubtful,
        Selecting(
            "label",
            by.connectivity,
            dtype=np.dtype(np.int64 if math.prod(lengths) >= 2**31 else np.int32),
        ),
    )
    return pointwise("supremum", sure, add(AreaOpening, image, domes, **fields))


def _box_of(size: int, lengths: list[int]) -> Footprint:
    """Return a box of at least so many cells, as round as the image allows."""
    sides = [1] * len(lengths)
    for done, axis in enumerate(np.argsort(lengths)):
        left = len(lengths) - done
        sides[axis] = size if left == 1 else min(math.ceil(size ** (1 / left)), lengths[axis])
        size = ceil_div(size, sides[axis])
    return shapes.box(*sides)


def closed(image: Value, by: Selecting) -> Value:
    return pointwise("negate", opened(pointwise("negate", image), by))
