"""How a host image is cut into slabs, which visit the device one after another."""

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gpumorph.integers import ceil_div
from gpumorph.planning.plan import Plan

# A slab of this many pixels keeps a large GPU busy. Larger images are cut even if they fit the
# device, since only then can their copies overlap their kernels.
SLAB_PIXELS = 2**22
# Such a cut must leave a slab this many halos thick, so that few pixels are computed twice.
_HALOS_IN_A_GOOD_SLAB = 8
# For lack of memory, slabs get as thin as their halo, but none is cut below this many pixels.
_FEWEST_PIXELS = 2**12

Box = tuple[slice, ...]


class Slab(NamedTuple):
    """One part of an image."""

    corner: tuple[int, ...]  # of the part with its halo; under "wrap" it may lie outside the image
    in_slab: Box  # the part without its halo, counted from the corner
    in_image: Box  # the same pixels, counted from the image's corner


class Cut(NamedTuple):
    """A division of an image into slabs that all have one shape, and so share a program."""

    shape: tuple[int, ...]  # of the image
    thicknesses: tuple[int, ...]  # of a slab along each axis, without its halo
    halos: tuple[int, ...] | None  # None if the image cannot be cut
    wraps: bool  # whether the halo goes round the image's border

    @classmethod
    def for_overlap(cls, plan: Plan, shape: tuple[int, ...]) -> "Cut":
        """Return the cut that suits a device with memory to spare."""
        has_one_result = plan.extra(shape) is None
        halos = plan.reach(len(shape)) if has_one_result else None
        cut = cls(shape, shape, halos, plan.wraps)
        while math.prod(cut.slab_shape) > SLAB_PIXELS:
            # The first axis is preferred, since its slabs are contiguous on both sides.
            halved = next(cut._halvings(_HALOS_IN_A_GOOD_SLAB), None)
            if halved is None:
                break
            cut = halved
        return cut

    def finer(self) -> "Cut | None":
        """Return a cut with smaller slabs, or None if there is none."""
        if math.prod(self.slab_shape) <= _FEWEST_PIXELS:
            return None
        return min(self._halvings(1), key=lambda cut: math.prod(cut.slab_shape), default=None)

    def _halvings(self, fewest_halos: int) -> Iterator["Cut"]:
        """Yield each cut that halves the thickness along one axis, and gives smaller slabs."""
        for axis, halo in enumerate(self.halos or ()):
            thicknesses = list(self.thicknesses)
            thicknesses[axis] = ceil_div(thicknesses[axis], 2)
            halved = self._replace(thicknesses=tuple(thicknesses))
            if thicknesses[axis] >= fewest_halos * halo and halved.slab_shape != self.slab_shape:
                yield halved

    @property
    def is_whole(self) -> bool:
        return self.thicknesses == self.shape

    @property
    def slab_count(self) -> int:
        return math.prod(map(ceil_div, self.shape, self.thicknesses))

    @property
    def slab_shape(self) -> tuple[int, ...]:
        """The shape of a slab with its halo."""
        if self.halos is None:
            return self.shape
        by_axis = zip(self.shape, self.thicknesses, self.halos, strict=True)
        return tuple(min(thickness + 2 * halo, length) for length, thickness, halo in by_axis)

    def slabs(self) -> Iterator[Slab]:
        """Yield the slabs in C order."""
        by_axis = [list(self._along(axis)) for axis in range(len(self.shape))]
        for spans in itertools.product(*by_axis):
            yield Slab(*zip(*spans, strict=True))

    def _along(self, axis: int) -> Iterator[tuple[int, slice, slice]]:
        """Yield the fields of each `Slab` for one axis."""
        length = self.shape[axis]
        thickness = self.thicknesses[axis]
        extent = self.slab_shape[axis]
        halo = (extent - thickness) // 2
        for start in range(0, length, thickness):
            stop = min(start + thickness, length)
            corner = start - halo
            if not self.wraps:
                # At the image's ends a slab needs no halo, and takes more on its other side.
                corner = min(max(corner, 0), length - extent)
            yield corner, slice(start - corner, stop - corner), slice(start, stop)

    def pixels_of(self, slab: Slab, image: np.ndarray) -> np.ndarray:
        """Return a slab of an image with its halo. It is a view, unless it wraps round."""
        spans = [
            range(corner, corner + extent)
            for corner, extent in zip(slab.corner, self.slab_shape, strict=True)
        ]
        wrapping = [
            axis
            for axis, span in enumerate(spans)
            if span.start < 0 or span.stop > self.shape[axis]
        ]
        if wrapping:
            indices = map(np.mod, spans, self.shape)
            return image[np.ix_(*indices)]
        return image[tuple(slice(span.start, span.stop) for span in spans)]
