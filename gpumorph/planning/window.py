"""A footprint as the kernels see it: in the image's rank, cropped, and already mirrored."""

import math
from dataclasses import dataclass, replace

import numpy as np

from gpumorph.footprints import masks
from gpumorph.footprints.footprint import Footprint
from gpumorph.loading import cached_property


@dataclass(frozen=True, eq=False)
class Window:
    """The output at x is the extreme of the input at ``x + low + cell`` over all cells."""

    low: tuple[int, ...]  # the smallest offset along each axis
    shape: tuple[int, ...]
    mask: np.ndarray | None = None  # None for a box
    heights: np.ndarray | None = None  # None for a flat window
    terms: tuple["Window", ...] = ()  # the windows as whose sum this one was made, if any

    @classmethod
    def of(cls, footprint: Footprint, axes: tuple[int, ...], ndim: int, mirror: bool) -> "Window":
        """Lay a footprint along `axes` of an image of rank `ndim`."""
        if mirror:
            footprint = footprint.mirrored()

        low = [0] * ndim
        shape = [1] * ndim
        for axis, size, origin in zip(axes, footprint.shape, footprint.origin, strict=True):
            low[axis] = -origin
            shape[axis] = size

        order = np.argsort(axes)
        heights = footprint._heights
        if heights is not None:
            heights = heights.transpose(order).reshape(shape)
        if footprint._mask is None:
            return cls(tuple(low), tuple(shape), None, heights)

        mask = footprint._mask.transpose(order).reshape(shape)
        window = cls._cropped(low, mask, heights)
        if len(footprint.terms) == 1:
            return window
        # A term may occur many times, so each distinct term is laid out once.
        windows = {term: cls.of(term, axes, ndim, mirror=False) for term in set(footprint.terms)}
        return replace(window, terms=tuple(windows[term] for term in footprint.terms))

    @classmethod
    def _cropped(cls, low: list[int], mask: np.ndarray, heights: np.ndarray | None) -> "Window":
        """Return the window of a mask, cut down to the bounding box of its cells."""
        block = masks.bounds(mask)
        mask = np.ascontiguousarray(mask[block])
        return cls(
            tuple(at + part.start for at, part in zip(low, block, strict=True)),
            mask.shape,
            None if mask.all() else mask,
            None if heights is None else heights[block],
        )

    @property
    def high(self) -> tuple[int, ...]:
        """The largest offset along each axis."""
        return tuple(at + size - 1 for at, size in zip(self.low, self.shape, strict=True))

    @property
    def reach(self) -> tuple[int, ...]:
        """The largest distance from the origin along each axis."""
        return tuple(max(-low, high) for low, high in zip(self.low, self.high, strict=True))

    @property
    def is_flat_box(self) -> bool:
        return self.mask is None and self.heights is None

    @cached_property
    def area(self) -> int:
        """The number of cells."""
        return math.prod(self.shape) if self.mask is None else int(np.count_nonzero(self.mask))

    @property
    def holds_origin(self) -> bool:
        """Whether the offset of zero is one of the cells."""
        if not all(low <= 0 <= high for low, high in zip(self.low, self.high, strict=True)):
            return False
        return self.mask is None or bool(self.mask[tuple(-low for low in self.low)])

    @property
    def is_symmetric(self) -> bool:
        """Whether mirroring through the origin gives the same cells. Heights are not compared."""
        centred = all(low == -high for low, high in zip(self.low, self.high, strict=True))
        return centred and (self.mask is None or np.array_equal(self.mask, np.flip(self.mask)))

    @cached_property
    def offsets(self) -> np.ndarray:
        """The offset of each cell but the origin, as a row each, in C order."""
        cells = np.argwhere(self.dense()) + self.low
        return np.ascontiguousarray(cells[cells.any(axis=1)], np.int64)

    def united(self, other: "Window") -> "Window":
        """Return the flat window with the cells of both."""
        low = np.minimum(self.low, other.low)
        shape = np.maximum(self.high, other.high) - low + 1
        masks.check_cells(shape.tolist())
        mask = np.zeros(shape, bool)
        for part in (self, other):
            mask[masks.region((part.low - low).tolist(), part.shape)] |= part.dense()
        return Window._cropped(low.tolist(), mask, None)

    def transposed(self, order: tuple[int, ...]) -> "Window":
        """Return a flat window for images whose axes are in this order."""
        low = tuple(self.low[axis] for axis in order)
        shape = tuple(self.shape[axis] for axis in order)
        mask = None if self.mask is None else self.mask.transpose(order).copy()
        return Window(low, shape, mask)

    def dense(self) -> np.ndarray:
        """Return the mask, also of a box."""
        masks.check_cells(self.shape)
        return np.ones(self.shape, bool) if self.mask is None else self.mask

    def scaled(self, factor: int) -> "Window":
        """Return the sum of `factor` copies of a flat box."""
        shape = tuple((size - 1) * factor + 1 for size in self.shape)
        return Window(tuple(at * factor for at in self.low), shape)

    def folded(self, image_shape: tuple[int, ...], mode: str) -> "Window":
        """Return a window that gives the same result and reaches at most about one image away.

        Beyond that distance the extended image only repeats itself, so an absurdly large
        footprint costs no more than one the size of the image.
        """
        window = self
        for axis, length in enumerate(image_shape):
            if length and max(-window.low[axis], window.high[axis]) > length:
                window = window._folded_along(axis, length, period(length, mode))
        return window

    def _folded_along(self, axis: int, length: int, period: int | None) -> "Window":
        """Fold along one axis, on which the image has a `length` and repeats with a `period`."""
        first = self.low[axis]
        size = self.shape[axis]

        # Find the first and the last offset of the folded window.
        if period is None:
            # Every offset beyond the image's length reads the same value.
            start = _clipped(first, -length, length)
            end = _clipped(first + size - 1, -length, length)
        elif size >= period:
            # One period about the origin holds all that the window can read.
            start = -(period // 2)
            end = start + period - 1
        else:
            # Move by whole periods, until the window's centre is nearest to the origin.
            centre = (first + size // 2 + period // 2) % period - period // 2
            start = centre - size // 2
            end = start + size - 1
        folded_size = end - start + 1

        low = list(self.low)
        shape = list(self.shape)
        low[axis] = start
        shape[axis] = folded_size
        if self.is_flat_box:
            return Window(tuple(low), tuple(shape))

        def fold(values: np.ndarray, neutral: bool | np.generic) -> np.ndarray:
            """Return, for each folded cell, the maximum of the values that land on it."""
            values = np.moveaxis(values, axis, 0)
            if period is None:
                # All cells beyond either end land on that end.
                near = _clipped(start - first, 0, size - 1)
                far = _clipped(end - first, 0, size - 1)
                folded = values[near : far + 1].copy()
                folded[0] = values[: near + 1].max(axis=0)
                folded[-1] = np.maximum(folded[-1], values[far:].max(axis=0))
            else:
                folded = np.full((folded_size, *values.shape[1:]), neutral, values.dtype)
                for at in range(0, size, folded_size):
                    part = folded[: size - at]
                    np.maximum(part, values[at : at + folded_size], out=part)
                folded = np.roll(folded, (first - start) % period, 0)
            return np.moveaxis(folded, 0, axis)

        heights = None
        if self.heights is not None:
            # Of cells that land together, the highest decides an erosion and a dilation alike.
            lowest = self.heights.min()
            heights = fold(np.where(self.dense(), self.heights, lowest), lowest)
        return Window._cropped(low, fold(self.dense(), False), heights)


def _clipped(value: int, lowest: int, highest: int) -> int:
    return min(max(value, lowest), highest)


def period(length: int, mode: str) -> int | None:
    """Return the distance after which an axis repeats under `mode`, or None if it does not."""
    if mode == "wrap":
        return length
    if mode == "reflect":
        return 2 * length
    if mode == "mirror":
        return max(2 * length - 2, 1)
    return None


def source_indices(positions: np.ndarray, length: int, mode: str) -> np.ndarray:
    """Return the index of the pixel that each position along an axis reads under `mode`.

    Where the mode reads no pixel beyond the border, the nearest index is given.
    """
    cycle = period(length, mode)
    if cycle is None:
        return np.clip(positions, 0, length - 1)
    positions = positions % cycle
    # The rest of a period runs backward. "reflect" repeats the last pixel, and "mirror" does not.
    turn = cycle - 1 if mode == "reflect" else cycle
    return np.where(positions < length, positions, turn - positions)
