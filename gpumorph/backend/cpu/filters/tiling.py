"""Cutting an image of any rank into tiles that, with their halo, fit the cache.

A tile is copied into a flat table. There every offset of the window is one number, whatever the
rank, and the border has been dealt with.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from gpumorph.backend.cpu import threads
from gpumorph.backend.cpu.filters import tile_sizes
from gpumorph.backend.cpu.kernel import Kernel, record, whole
from gpumorph.backend.cpu.kernels.constants import BYTES
from gpumorph.backend.cpu.native.declaration import SHAPE
from gpumorph.integers import ceil_div
from gpumorph.planning.axes import Axes, strides
from gpumorph.planning.filters.step import Filter
from gpumorph.planning.ranks.quantile import Quantile

# One axis of a tiled image. Lengths are in pixels, and strides are in elements.
AXIS = record(
    "length",  # of the image
    "low",  # the window's first offset
    "halo",  # the window's length, less 1
    "tile",  # the length of a full tile, without its halo
    "stride",  # in the image
    "table_stride",  # in the table
)
_FIT = Kernel(
    "filters.tiling.fit",
    AXIS,  # old: the axes of the shape that the tiles were chosen for
    AXIS,  # axes: receives those of the image
    np.int64,  # places: as in `Tiling`
    SHAPE,  # shape: of the image
    widths=(8,),
)


class Tiling(NamedTuple):
    """How an image is cut into tiles, and how a tile lies in its table."""

    axes: np.ndarray  # an `AXIS` for each axis that is left after merging; at least two
    channels: int  # elements in a pixel
    strides: np.ndarray  # in the table, for each axis of the image
    tiles: int  # their number
    table: int  # elements in the table, slack included
    places: np.ndarray  # for each axis of the image, its entry in `axes`

    def fitted(self, image: np.ndarray) -> tuple[np.ndarray, int]:
        """Return `axes` and the number of tiles for a small image with no channels."""
        axes = np.empty(len(self.axes), AXIS)
        return axes, _FIT.compiled(8)(self.axes, axes, self.places, image)


class Launch(NamedTuple):
    """A kernel that takes an image, the result, `job`, `tiles.axes` and `tables`, in that order."""

    kernel: Callable[..., Any]
    tiles: Tiling
    job: np.ndarray
    tables: tuple[np.ndarray, ...]
    scratch: tuple[int, np.dtype]  # the size and dtype of each thread's scratch array

    def run(self, image: np.ndarray, out: np.ndarray, work: int, depth: int = 1) -> None:
        """Filter `image` into `out`. A thread claims `depth` tiles at a time."""
        arguments = image, out, self.job, self.tiles.axes, *self.tables
        items = ceil_div(self.tiles.tiles, depth)
        threads.run(self.kernel, arguments, items=items, work=work, scratch=self.scratch)


def tiling(step: Filter | Quantile, fewest: int) -> Tiling:
    """Choose the tiles for a step, if possible at least `fewest` of them."""
    width = step.dtype.itemsize
    axes = Axes.of(step.shape, step.window, width)
    lengths = axes.lengths
    halos = axes.halos
    channels = axes.channels
    tile = tile_sizes.choose(axes, width, fewest)
    extents = [size + halo for size, halo in zip(tile, halos, strict=True)]

    # A pitch of an odd number of cache lines spreads the rows over all sets of the cache.
    vector = BYTES // width
    pitch = whole(extents[-1] * channels, width) | vector
    in_table = strides(extents, pitch)
    in_image = [stride * channels for stride in strides(lengths)]

    columns = lengths, axes.lows, halos, tile, in_image, in_table
    return Tiling(
        axes=np.array(list(zip(*columns, strict=True)), AXIS),
        channels=channels,
        strides=axes.steps(in_table),
        tiles=tile_sizes.count(lengths, tile),
        table=in_table[0] * extents[0] + 2 * vector,
        places=np.array(axes.places, np.int64),
    )


def gapless(axes: Axes, tile: list[int]) -> Tiling:
    """Lay out tiles whose tables have no gaps between their rows."""
    extents = [size + halo for size, halo in zip(tile, axes.halos, strict=True)]
    table_strides = strides(extents)
    columns = axes.lengths, axes.lows, axes.halos, tile, strides(axes.lengths), table_strides
    return Tiling(
        axes=np.array(list(zip(*columns, strict=True)), AXIS),
        channels=1,
        strides=axes.steps(table_strides),
        tiles=tile_sizes.count(axes.lengths, tile),
        table=whole(math.prod(extents) + BYTES, 1),
        places=np.array(axes.places),
    )
