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


class Field:
    """An image `f` that grows under a mask `g`, both flat. Nothing enters the margin of `g`."""

    def __init__(self, step: Filter | Reconstruct, f: np.ndarray, g: np.ndarray | None) -> None:
        self.step = step
        self.grid = Grid.of(step.shape, step.window, f.itemsize)
        self.offsets = self.grid.offsets
        self.bottom, top = arrays.limits(f.dtype)
        self.interior = region(self.grid.before, self.grid.lengths)
        f = self.oriented(f)
        g = np.full_like(f, top) if g is None else self.oriented(g)
        self.walls = np.isnan(f) | np.isnan(g)
        self.g = self.flat(np.where(self.walls, f.dtype.type(self.bottom), g))
        self.f = np.fmin(self.flat(f), self.g)

    def oriented(self, image: np.ndarray) -> np.ndarray:
        return image if self.step.dilate else negate(np, image)

    def flat(self, image: np.ndarray) -> np.ndarray:
        table = np.full(self.grid.extents, self.bottom, image.dtype)
        table[self.interior] = image.reshape(self.grid.lengths)
        return table.reshape(-1)

    def result(self) -> np.ndarray:
        image = self.f.reshape(self.grid.extents)[self.interior].reshape(self.step.shape)
        if self.walls.any():
            image[self.walls] = np.nan
        return np.ascontiguousarray(self.oriented(image))

    def _reached(self, places: np.ndarray, offset: int) -> tuple[np.ndarray, np.ndarray]:
        """Return which places pass their value on by this offset, and where it arrives."""
        inside = (places >= offset) & (places - offset < self.f.size)
        return inside, places[inside] - offset

    def frontier(self) -> np.ndarray:
        """Return the pixels that can raise a neighbour."""
        places = np.arange(self.f.size)
        can = np.zeros(self.f.size, bool)
        for offset in self.offsets:
            inside, reached = self._reached(places, offset)
            can[inside] |= np.minimum(self.f[inside], self.g[reached]) > self.f[reached]
        return places[can]

    def dilate(self, frontier: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The elementary dilation. Returns the pixels that it reached, and their old values.

        The frontier's values are read first. The paper reads them as it goes, which lets a
        value travel several pixels in one step.
        """
        values = self.f[frontier]
        steps = [self._reached(frontier, offset) for offset in self.offsets]
        touched = np.unique(np.concatenate([frontier[:0], *(reached for _, reached in steps)]))
        old = self.f[touched]
        for inside, reached in steps:
            self.f[reached] = np.maximum(self.f[reached], values[inside])
        return touched, old

    def infimum(self, places: np.ndarray, old: np.ndarray) -> np.ndarray:
        """The elementary infimum with the mask. Returns the new frontier: what has changed."""
        self.f[places] = np.maximum(np.minimum(self.f[places], self.g[places]), old)
        return places[self.f[places] > old]

    def conditional_dilate(self, frontier: np.ndarray) -> np.ndarray:
        return self.infimum(*self.dilate(frontier))


def run(step: Filter, operands: list[np.ndarray], out: np.ndarray | None) -> np.ndarray:
    """The n-fold dilation, conditional if there is a limit."""
    image = operands[0]
    limit = operands[1] if operands[1:] else None
    if limit is not None or image.dtype.kind != "f":
        return _n_fold(step, image, limit, step.outside)
    # With no limit a NaN is no wall. It spreads or shrinks as a mask does, beside the numbers.
    missing = np.isnan(image)
    neutral = arrays.limits(image.dtype)[not step.dilate]
    outside = neutral if np.isnan(step.outside) else step.outside
    numbers = _n_fold(step, np.where(missing, image.dtype.type(neutral), image), None, outside)
    flip = step.dilate == step.omit_nan
    gaps = _n_fold(step, missing ^ flip, None, bool(np.isnan(step.outside)) ^ flip) ^ flip
    return np.where(gaps, image.dtype.type(np.nan), numbers)


def _n_fold(
    step: Filter, image: np.ndarray, limit: np.ndarray | None, outside: float
) -> np.ndarray:
    field = Field(step, image, limit)
    if step.mode == "constant":
        margin = field.flat(np.ones_like(image)) != 1
        field.f[margin] = field.oriented(np.array(outside, image.dtype))
    ghosts, sources = field.grid.ghosts(step.mode).T
    field.f[ghosts] = field.f[sources]
    frontier = field.frontier()
    for _ in range(min(step.repeats, image.size)):
        if not frontier.size:
            break
        frontier = field.conditional_dilate(frontier)
        stale = field.f[ghosts] != field.f[sources]
        field.f[ghosts] = field.f[sources]
        frontier = np.concatenate([frontier, ghosts[stale]])
    return field.result()
