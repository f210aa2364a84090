"""An image as one flat table with a margin, in which each neighbour is a fixed offset away."""

import functools
import math
from typing import NamedTuple

import numpy as np

from gpumorph.planning.axes import Axes, strides
from gpumorph.planning.window import Window, source_indices


class Grid(NamedTuple):
    """All sizes along the last axis are in elements, channels included."""

    axes: Axes
    lengths: tuple[int, ...]
    before: tuple[int, ...]  # margin
    extents: tuple[int, ...]  # with the margin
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
        lengths = axes.unfolded()[0]
        cells = np.zeros((window.area, len(lengths)), np.int64)
        for place, steps in zip(
            axes.places, (np.argwhere(window.dense()) + window.low).T, strict=True
        ):
            cells[:, place] += steps
        cells[:, -1] *= axes.channels
        reach = np.abs(cells).max(axis=0).tolist()
        before = [0] * len(reach) if shared else [*reach[:-1], reach[-1] + -reach[-1] % align]
        inner = [n + -n % size for n, size in zip(lengths, tile or [1] * len(reach), strict=True)]
        extents = [sum(parts) for parts in zip(before, inner, reach, strict=True)]
        extents[-1] += -extents[-1] % max(align, pitch)
        return cls(axes, lengths, tuple(before), tuple(extents), cells[cells.any(axis=1)])

    @property
    def strides(self) -> list[int]:
        return strides(self.extents)

    @property
    def size(self) -> int:
        return math.prod(self.extents)

    @property
    def origin(self) -> int:
        """The place of the first pixel."""
        return int(np.dot(self.before, self.strides))

    @property
    def offsets(self) -> np.ndarray:
        """The neighbours as offsets in the table, in ascending order."""
        return self.cells @ self.strides

    def ghosts(self, mode: str) -> np.ndarray:
        """Return pairs of places: each cell of the margin, and the pixel that `mode` puts there."""
        pairs = [np.zeros((0, 2), np.int64)]
        if mode in ("ignore", "constant"):
            return pairs[0]
        places = []
        sources = []
        for axis, (length, before) in enumerate(zip(self.lengths, self.before, strict=True)):
            channels = self.axes.channels if axis == len(self.lengths) - 1 else 1
            places.append(np.arange(self.extents[axis]))
            pixel, channel = np.divmod(places[-1] - before, channels)
            sources.append(
                source_indices(pixel, length // channels, mode) * channels + channel + before
            )
        chosen = list(places)
        for axis, (place, source) in enumerate(zip(places, sources, strict=True)):
            chosen[axis] = place[place != source]
            mapped = [every[some] for every, some in zip(sources, chosen, strict=True)]
            pairs.append(np.column_stack([self._places(chosen), self._places(mapped)]))
            chosen[axis] = place[place == source]  # so that no corner is listed twice
        return np.concatenate(pairs)

    def _places(self, indices: list[np.ndarray]) -> np.ndarray:
        parts = (index * stride for index, stride in zip(indices, self.strides, strict=True))
        return functools.reduce(np.add.outer, parts).reshape(-1)
