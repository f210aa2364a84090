"""Openings and closings by area or by diameter: their steps, and their recipes."""

import math
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from gpumorph import arrays
from gpumorph.footprints import shapes
from gpumorph.footprints.footprint import Footprint
from gpumorph.integers import ceil_div
from gpumorph.planning.filters.primitives import Filtering, eroded
from gpumorph.planning.geodesic.primitives import Geodesic, connected, reconstructed
from gpumorph.planning.objects.step import Selecting, objects
from gpumorph.planning.offer import Shortcut
from gpumorph.planning.pointwise import equal, pointwise
from gpumorph.planning.recipe import Value, add
from gpumorph.planning.small import CROPS, SizeClass
from gpumorph.planning.step import Step
from gpumorph.planning.window import Window


@dataclass(frozen=True, eq=False, kw_only=True)
class AreaOpening(Step):
    """Lowers each peak until it has `min_size` pixels.

    The first `batch` axes are the batch, and the window is symmetric. On the CPU, a second source
    may have the labels of domes. Each dome is then opened alone, and all other pixels get the
    dtype's lowest value.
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
        """A large set has `min_size` pixels within `min_size` - 1 steps of each of its pixels."""
        return tuple((self.min_size - 1) * far for far in self.window.reach)

    def for_any_shape(self, size_class: SizeClass) -> Self | None:
        return self if size_class is CROPS else None


@dataclass(frozen=True, eq=False, kw_only=True)
class DiameterOpening(AreaOpening):
    """Lowers each peak until the longest side of its bounding box has `min_size` pixels.

    Only the backends on the host have this step, and its window reaches one pixel.
    """

    def describe(self, operands: list[str]) -> str:
        return f"lower the peaks of {operands[0]} until they span {self.min_size} pixels"


def opened(image: Value, by: Selecting) -> Value:
    """Return the area opening, which leaves no peak of fewer than `by.amount` pixels."""
    request = image.request
    if by.amount <= 1:
        return image
    if image.dtype.kind == "b":
        return objects(image, by)

    window = connected(request, by.connectivity, dilate=False)
    batch = len(request.shape) - len(request.axes)
    fields = {"window": window, "batch": batch, "min_size": by.amount}
    lengths = [request.shape[axis] for axis in request.axes]

    face_neighbours = np.count_nonzero(np.abs(window.offsets).sum(axis=1) == 1)
    boxes_are_connected = face_neighbours == 2 * len(lengths)
    if not (request.may_take(Shortcut.DOMES) and request.repays_more_steps and boxes_are_connected):
        return add(AreaOpening, image, **fields)

    # A set that holds a box of the least size is large enough.
    return _dome_by_dome(AreaOpening, image, by, [_box_of(by.amount, lengths)], fields)


def opened_by_diameter(image: Value, by: Selecting) -> Value:
    """Return the opening that leaves no peak of a diameter below `by.amount`, along all axes."""
    request = image.request
    if by.amount <= 1:
        return image
    window = connected(request, by.connectivity, dilate=False)
    fields = {"window": window, "batch": 0, "min_size": by.amount}
    if not (request.may_take(Shortcut.DOMES) and request.repays_more_steps):
        return add(DiameterOpening, image, **fields)

    # A set that holds a line of the least length, along any axis, is large enough.
    lines = [
        shapes.box(*(by.amount if axis == along else 1 for axis in request.axes))
        for along in request.axes
    ]
    return _dome_by_dome(DiameterOpening, image, by, lines, fields)


def _dome_by_dome(
    kind: type[AreaOpening],
    image: Value,
    by: Selecting,
    probes: list[Footprint],
    fields: dict[str, Any],
) -> Value:
    """Add an opening for which any set is large enough that holds one of the `probes`.

    A reconstruction quickly finds all such sets, and their levels are a lower bound on the result.
    """
    without_nans = image
    if image.dtype.kind == "f":
        is_nan = pointwise("negate", equal(image, image))
        without_nans = pointwise("erase", image, is_nan)
    bottom = arrays.limits(image.dtype)[0]
    marker, *others = (
        eroded(without_nans, Filtering(probe, mode="constant", cval=bottom)) for probe in probes
    )
    for other in others:
        marker = pointwise("supremum", marker, other)
    lower_bound = reconstructed(marker, image, True, Geodesic(by.connectivity))

    # Only the domes above the bound are in doubt, and only those that have enough pixels. Each of
    # them can be opened by itself.
    is_above = pointwise("negate", equal(lower_bound, image))
    doubtful = objects(is_above, by)
    pixels = math.prod(image.request.shape[axis] for axis in image.request.axes)
    label_dtype: np.dtype = np.dtype(np.int64 if pixels >= 2**31 else np.int32)
    domes = objects(doubtful, Selecting("label", by.connectivity, dtype=label_dtype))
    return pointwise("supremum", lower_bound, add(kind, image, domes, **fields))


def _box_of(size: int, lengths: list[int]) -> Footprint:
    """Return a box of at least so many cells, as near to a cube as the image allows."""
    sides = [1] * len(lengths)
    # The shortest axis comes first, so that the longer axes can make up for it.
    for done, axis in enumerate(np.argsort(lengths)):
        axes_left = len(lengths) - done
        if axes_left == 1:
            sides[axis] = size
        else:
            sides[axis] = min(math.ceil(size ** (1 / axes_left)), lengths[axis])
        size = ceil_div(size, sides[axis])
    return shapes.box(*sides)


def closed(image: Value, by: Selecting) -> Value:
    """Return the area closing, which is the dual of the opening."""
    return pointwise("negate", opened(pointwise("negate", image), by))
