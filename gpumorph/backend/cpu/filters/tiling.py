"""Cutting an image of any rank into tiles that, with their halo, fit the cache.

A tile is copied into a flat table. There every offset of the window is one number, whatever the
rank, and the border has been dealt with.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from gpumorph.backend.cpu import threads
from gpumorph.backend.cpu.kernel import Kernel, record, whole
from gpumorph.backend.cpu.kernels.constants import BYTES
from gpumorph.backend.cpu.native.declaration import SHAPE
from gpumorph.integers import ceil_div
from gpumorph.planning.axes import Axes, strides
from gpumorph.planning.filters import cpu_tiles
from gpumorph.planning.filters.step import Filter
from gpumorph.planning.ranks.quantile import Quantile

# Lengths are in pixels and strides in elements.
AXIS = record("length", "low", "halo", "tile", "stride", "table_stride")

_FIT = Kernel("filters.tiling.fit", AXIS, AXIS, np.int64, SHAPE, widths=(8,))


class Tiling(NamedTuple):
    axes: np.ndarray
    channels: int
    strides: np.ndarray  # in the table, for each axis of the image
    tiles: int
    table: int  # elements, slack included
    places: np.ndarray  # for each axis of the image, its row in `axes`

    def fitted(self, image: np.ndarray) -> tuple[np.ndarray, int]:
        """Return `axes` and the number of tiles for a small image with no channels."""
        axes = np.empty(len(self.axes), AXIS)
        return axes, _FIT.compiled(8)(self.axes, axes, self.places, image)


class Launch(NamedTuple):
    """A kernel that takes an image, the result, `job`, the tiles' axes and `tables`."""

    kernel: Callable[..., Any]
    tiles: Tiling
    job: np.ndarray
    tables: tuple[np.ndarray, ...]
    scratch: tuple[int, Any]

    def run(self, image: np.ndarray, out: np.ndarray, work: int, depth: int = 1) -> None:
        """An item of work is `depth` tiles."""
        arguments = image, out, self.job, self.tiles.axes, *self.tables
        items = ceil_div(self.tiles.tiles, depth)
        threads.run(self.kernel, arguments, items=items, work=work, scratch=self.scratch)


def tiling(step: Filter | Quantile, fewest: int) -> Tiling:
    """Choose the tiles for a step, if possible at least `fewest`."""
    width = step.dtype.itemsize
    axes = Axes.of(step.shape, step.window, width)
    lengths = axes.lengths
    halos = axes.halos
    channels = axes.channels
    tile = cpu_tiles.choose(axes, width, fewest)
    extents = [size + halo for size, halo in zip(tile, halos, strict=True)]
    # An odd number of cache lines spreads the rows over all sets of the cache.
    in_table = strides(extents, whole(extents[-1] * channels, width) | BYTES // width)
    in_image = [stride * channels for stride in strides(lengths)]
    columns = lengths, axes.lows, halos, tile, in_image, in_table
    return Tiling(
        np.array(list(zip(*columns, strict=True)), AXIS),
        channels,
        axes.steps(in_table),
        cpu_tiles.count(lengths, tile),
        in_table[0] * extents[0] + 2 * BYTES // width,
        np.array(axes.places, np.int64),
    )
