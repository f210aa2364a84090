"""An image as one flat table with a margin, in which each neighbour is a fixed offset away.

A `Grid` is laid out for speed. It merges axes, folds channels into rows, and can align rows and fit
tiles, so it is only a layout, which kernels fill. `Margins`, in `backend/shared/margins.py`, keeps
the image's own axes instead, and NumPy fills and reads its tables.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from gpumorph.integers import round_up
from gpumorph.planning.axes import Axes, strides
from gpumorph.planning.window import Window, source_indices


class Grid(NamedTuple):
    """The layout of such a table. Sizes along the last axis are in elements, channels included."""

    axes: Axes
    lengths: tuple[int, ...]  # of the image
    before: tuple[int, ...]  # the margin before the first pixel, along each axis
    extents: tuple[int, ...]  # of the table, which is the image with its margins
    cells: np.ndarray  # the neighbours that a pixel takes values from, one row of steps each

    @classmethod
    def of(
        cls,
        shape: tuple[int, ...],
        window: Window,
        width: int,
        *,
        shared: bool = False,
        align: int = 1,
        pitch: int = 1,
        tile: tuple[int, ...] | None = None,
    ) -> "Grid":
        """Lay out an image whose elements have `width` bytes.

        With `shared`, the margin behind one row or plane is also the margin before the next.
        The pixels of a row start at a multiple of `align`, and rows are multiples of `pitch` apart.
        With `tile`, whole tiles fit within the margin.
        """
        axes = Axes.of(shape, window, width)
        lengths, _, _ = axes.unfolded()
        rank = len(lengths)

        # Translate the window's offsets from the image's axes to the merged axes.
        offsets = np.argwhere(window.dense()) + window.low
        cells = np.zeros((window.area, rank), np.int64)
        for place, steps in zip(axes.places, offsets.T, strict=True):
            cells[:, place] += steps
        cells[:, -1] *= axes.channels
        reach = np.abs(cells).max(axis=0).tolist()

        before = [0] * rank if shared else [*reach[:-1], round_up(reach[-1], align)]
        tile_sizes = tile or (1,) * rank
        inner = [round_up(length, size) for length, size in zip(lengths, tile_sizes, strict=True)]
        extents = [sum(parts) for parts in zip(before, inner, reach, strict=True)]
        extents[-1] = round_up(extents[-1], max(align, pitch))

        neighbours = cells[cells.any(axis=1)]  # all cells but the origin
        return cls(axes, lengths, tuple(before), tuple(extents), neighbours)

    @property
    def strides(self) -> list[int]:
        return strides(self.extents)

    @property
    def size(self) -> int:
        return math.prod(self.extents)

    @property
    def origin(self) -> int:
        """The index of the first pixel in the table."""
        return int(np.dot(self.before, self.strides))

    @property
    def offsets(self) -> np.ndarray:
        """The neighbours as offsets in the table, in ascending order."""
        return self.cells @ self.strides

    def ghosts(self, mode: str) -> np.ndarray:
        """Return pairs of indices: a cell of the margin, and the pixel that `mode` puts there."""
        no_pairs = np.zeros((0, 2), np.int64)
        if mode in ("ignore", "constant"):
            return no_pairs

        # Along each axis, list every position of the table and the position that it copies.
        # A position within the image is its own source.
        positions = []
        sources = []
        for axis, (length, before) in enumerate(zip(self.lengths, self.before, strict=True)):
            channels = self.axes.channels if axis == len(self.lengths) - 1 else 1
            position = np.arange(self.extents[axis])
            pixel, channel = np.divmod(position - before, channels)
            source_pixel = source_indices(pixel, length // channels, mode)
            positions.append(position)
            sources.append(source_pixel * channels + channel + before)

        pairs = [no_pairs]
        chosen = list(positions)
        for axis, (position, source) in enumerate(zip(positions, sources, strict=True)):
            chosen[axis] = position[position != source]
            copied = [along[indices] for along, indices in zip(sources, chosen, strict=True)]
            pairs.append(np.column_stack([self._flat_indices(chosen), self._flat_indices(copied)]))
            # Later axes leave out this axis's margin, so that no corner is listed twice.
            chosen[axis] = position[position == source]
        return np.concatenate(pairs)

    def _flat_indices(self, indices: list[np.ndarray]) -> np.ndarray:
        """Return the index in the table of every combination of the indices along each axis."""
        parts = (index * stride for index, stride in zip(indices, self.strides, strict=True))
        return functools.reduce(np.add.outer, parts).reshape(-1)
