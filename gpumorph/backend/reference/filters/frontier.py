"""Barrera and Hirata's morphology on the frontier: only pixels that have changed do any work.

Everything is written for dilation; an erosion is the dilation of the negated images.
"""

import numpy as np

from gpumorph import arrays
from gpumorph.backend.reference.pointwise import negate
from gpumorph.footprints.masks import region
from gpumorph.planning.filters.step import Filter
from gpumorph.planning.geodesic.steps import Reconstruct
from gpumorph.planning.grid import Grid


class GrowingImage:
    """A `marker` that grows under a `mask`, both as flat tables with a margin.

    The margin of the mask is at the dtype's bottom, so no value spreads there. The same holds for
    the `walls`, the pixels at which either image is NaN. A place is an index into the tables.
    """

    def __init__(
        self, step: Filter | Reconstruct, marker: np.ndarray, mask: np.ndarray | None
    ) -> None:
        self.step = step
        self.grid = Grid.of(step.shape, step.window, marker.itemsize)
        self.offsets = self.grid.offsets
        self.bottom, top = arrays.limits(marker.dtype)
        self.interior = region(self.grid.before, self.grid.lengths)
        marker = self.oriented(marker)
        mask = np.full_like(marker, top) if mask is None else self.oriented(mask)
        self.walls = np.isnan(marker) | np.isnan(mask)
        self.mask = self.flat(np.where(self.walls, marker.dtype.type(self.bottom), mask))
        self.marker = np.fmin(self.flat(marker), self.mask)

    def oriented(self, image: np.ndarray) -> np.ndarray:
        """Negate an image if the step is an erosion. A second call gives the image back."""
        return image if self.step.dilate else negate(np, image)

    def flat(self, image: np.ndarray) -> np.ndarray:
        """Return an image as a table whose margin is at the dtype's bottom."""
        table = np.full(self.grid.extents, self.bottom, image.dtype)
        table[self.interior] = image.reshape(self.grid.lengths)
        return table.reshape(-1)

    def result(self) -> np.ndarray:
        """Return the marker as an image, with NaN at the walls."""
        image = self.marker.reshape(self.grid.extents)[self.interior].reshape(self.step.shape)
        if self.walls.any():
            image[self.walls] = np.nan
        return np.ascontiguousarray(self.oriented(image))

    def _reached(self, places: np.ndarray, offset: int) -> tuple[np.ndarray, np.ndarray]:
        """Return which places pass their value on by this offset, and where the values arrive.

        A pixel reads the neighbour at its place plus the offset, so values move the other way.
        """
        inside = (places >= offset) & (places - offset < self.marker.size)
        return inside, places[inside] - offset

    def frontier(self) -> np.ndarray:
        """Return the pixels that can raise a neighbour."""
        places = np.arange(self.marker.size)
        can_raise = np.zeros(self.marker.size, bool)
        for offset in self.offsets:
            inside, reached = self._reached(places, offset)
            offered = np.minimum(self.marker[inside], self.mask[reached])
            can_raise[inside] |= offered > self.marker[reached]
        return places[can_raise]

    def dilate(self, frontier: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Take the elementary dilation. Return the pixels that it reached, and their old values.

        The frontier's values are read first. The paper reads them as it goes, which lets a
        value travel several pixels in one step.
        """
        values = self.marker[frontier]
        moves = [self._reached(frontier, offset) for offset in self.offsets]
        # A window may have no offsets, and `concatenate` needs at least one array.
        nowhere = frontier[:0]
        touched = np.unique(np.concatenate([nowhere, *(reached for _, reached in moves)]))
        old = self.marker[touched]
        for inside, reached in moves:
            self.marker[reached] = np.maximum(self.marker[reached], values[inside])
        return touched, old

    def infimum(self, places: np.ndarray, old: np.ndarray) -> np.ndarray:
        """Take the elementary infimum with the mask. Return the places that have risen."""
        clipped = np.minimum(self.marker[places], self.mask[places])
        self.marker[places] = np.maximum(clipped, old)
        return places[self.marker[places] > old]

    def conditional_dilate(self, frontier: np.ndarray) -> np.ndarray:
        """Take one step under the mask, and return the new frontier."""
        touched, old = self.dilate(frontier)
        return self.infimum(touched, old)


def run(step: Filter, operands: list[np.ndarray], out: np.ndarray | None) -> np.ndarray:
    """Return the n-fold dilation or erosion, which is conditional if there is a limit."""
    image = operands[0]
    limit = operands[1] if len(operands) > 1 else None
    if limit is not None or image.dtype.kind != "f":
        return _n_fold(step, image, limit, step.outside)

    # With no limit a NaN is no wall. So filter the numbers and the set of NaNs separately.
    is_nan = np.isnan(image)
    outside_is_nan = bool(np.isnan(step.outside))
    lowest, highest = arrays.limits(image.dtype)
    neutral = lowest if step.dilate else highest
    outside = neutral if outside_is_nan else step.outside
    numbers = _n_fold(step, np.where(is_nan, image.dtype.type(neutral), image), None, outside)

    # The set of NaNs must grow if NaNs propagate, and shrink if they are omitted. Where the step
    # would do the opposite, it filters the complement of that set.
    is_complemented = step.dilate == step.omit_nan
    filtered = _n_fold(step, is_nan ^ is_complemented, None, outside_is_nan ^ is_complemented)
    stays_nan = filtered ^ is_complemented
    return np.where(stays_nan, image.dtype.type(np.nan), numbers)


def _n_fold(
    step: Filter, image: np.ndarray, limit: np.ndarray | None, outside: float
) -> np.ndarray:
    """Repeat the step as often as it says, or until nothing changes. Here a NaN is a wall."""
    growing = GrowingImage(step, image, limit)
    if step.mode == "constant":
        margin = growing.flat(np.ones_like(image)) != 1
        growing.marker[margin] = growing.oriented(np.array(outside, image.dtype))
    # Under the modes that repeat the image, each cell of the margin is a ghost: a copy of a pixel.
    ghosts, sources = growing.grid.ghosts(step.mode).T
    growing.marker[ghosts] = growing.marker[sources]

    frontier = growing.frontier()
    for _ in range(min(step.repeats, image.size)):
        if not frontier.size:
            break
        frontier = growing.conditional_dilate(frontier)
        # A ghost whose pixel has changed is brought up to date, and joins the frontier.
        stale = growing.marker[ghosts] != growing.marker[sources]
        growing.marker[ghosts] = growing.marker[sources]
        frontier = np.concatenate([frontier, ghosts[stale]])
    return growing.result()
