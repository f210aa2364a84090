"""Windows with heights: the `direct` method, tile by tile."""

import functools
from collections.abc import Iterator
from typing import NamedTuple

import cupy
import numpy as np

from gpumorph.arrays import Array
from gpumorph.backend import keys
from gpumorph.backend.cuda import tiles
from gpumorph.backend.cuda.launcher import KEYS, Kernel, Pointer, pack, struct
from gpumorph.backend.cuda.reading import READING, reading_of
from gpumorph.planning.axes import Axes
from gpumorph.planning.plan import Filter
from gpumorph.planning.tiles import for_gpu
from gpumorph.planning.window import Window

_MAX_READS = 16  # of the image by the tiles of one part; a larger part is split

_HEIGHTS = struct("count", "floats", "guarded", "merge", "table")
_NON_FLAT = Kernel(
    "non_flat.cu", "non_flat", KEYS, KEYS, Pointer(4), KEYS, READING, tiles.TILING, _HEIGHTS
)


class _Part(NamedTuple):
    tiles: tiles.Tiles
    taps: np.ndarray
    drops: np.ndarray
    heights: np.ndarray


def apply(step: Filter, image: Array, out: Array) -> None:
    """Filter by a non-flat window."""
    for part in _parts(step):
        taps, drops = cupy.asarray(part.taps), cupy.asarray(part.drops)
        arguments = image, out, taps, drops, reading_of(step), part.tiles.tiling, part.heights
        shared = part.tiles.table * (image.itemsize + 1) + 8
        _NON_FLAT.launch(8 * image.itemsize, part.tiles.blocks, *arguments, shared=shared)


@functools.lru_cache(maxsize=64)
def _parts(step: Filter) -> list[_Part]:
    offsets, drops = step.chain[0].taps + step.window.low, keys.drops(step)
    parts: list[_Part] = []
    for cells, low, found in _split(step, offsets, np.arange(len(offsets))):
        flags = keys.height_flags(step)
        heights = pack(_HEIGHTS, count=len(cells), merge=bool(parts), table=found.table, **flags)
        taps = ((offsets[cells] - low) @ found.steps).astype(np.int32)
        parts.append(_Part(found, taps, drops[cells], heights))
    return parts


def _split(
    step: Filter, offsets: np.ndarray, cells: np.ndarray
) -> Iterator[tuple[np.ndarray, np.ndarray, tiles.Tiles]]:
    """Halve a set of cells until the halo of each half suits a tile."""
    low = offsets[cells].min(axis=0)
    shape = offsets[cells].max(axis=0) - low + 1
    window = Window(tuple(low.tolist()), tuple(shape.tolist()))
    axes = Axes.of(step.shape, window, step.dtype.itemsize)
    tile = for_gpu(axes, step.dtype.itemsize, packed=False, extra=1)
    if tile is not None and tile.reads <= _MAX_READS:
        yield cells, low, tiles.Tiles.of(axes, tile)
        return
    axis = int(shape.argmax())
    near = offsets[cells, axis] < low[axis] + shape[axis] // 2
    yield from _split(step, offsets, cells[near])
    yield from _split(step, offsets, cells[~near])
