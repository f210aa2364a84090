"""A tap for each cell, tile by tile. A flat window takes the usual routes; this is for heights."""

from collections.abc import Iterator

import numpy as np

from gpumorph.backend.cuda.filters import routes
from gpumorph.backend.cuda.filters.tiles import TILING, tiling_of
from gpumorph.backend.cuda.image_structs import READING, reading_of
from gpumorph.backend.cuda.kernel import INT, KEYS, LONG, WARP, Module, ints, pack, struct
from gpumorph.backend.cuda.program import Buffer, Writer
from gpumorph.backend.shared import filters
from gpumorph.integers import ceil_div
from gpumorph.planning.axes import Axes
from gpumorph.planning.filters import gpu_routes, gpu_tiles
from gpumorph.planning.filters.step import Filter
from gpumorph.planning.window import Window

_MAX_TAPS = 128  # as in direct.cu
_MAX_READS = 16  # of the image by the tiles of one part; a larger part is split

_HEIGHTS = struct(
    **ints("count floats guards merge"), taps=(INT, _MAX_TAPS), drops=(LONG, (_MAX_TAPS, 2))
)
_NON_FLAT = Module("filters/direct.cu").kernel("non_flat", KEYS, KEYS, READING, TILING, _HEIGHTS)


def apply(writer: Writer, step: Filter, image: Buffer) -> Buffer:
    if step.window.heights is None:
        return routes.apply(writer, step, image)
    out = Buffer(image.shape, image.dtype)
    flags = filters.height_flags(step)
    reading = reading_of(step)
    offsets = step.chain[0].taps + step.window.low
    drops = filters.drops(step)
    parts = _split(step, offsets, np.arange(len(offsets)), writer.target(image))
    for number, (cells, low, tile) in enumerate(parts):
        taps = (offsets[cells] - low) @ tile.axes.steps(tile.strides) + tile.shift
        heights = pack(
            _HEIGHTS,
            count=len(cells),
            floats=flags["floats"],
            guards=tile.cells * flags["guarded"],
            merge=number > 0,
            taps=taps.tolist(),
            drops=drops[cells].tolist(),
        )
        room = tile.cells + ceil_div(tile.cells, tile.format.cell_bytes) * flags["guarded"]
        writer.launch(
            _NON_FLAT,
            tile.format.bits,
            tile.blocks,
            *(image, out, reading, tiling_of(tile, room), heights),
            block=(WARP * tile.warps(True),),
            shared=tile.shared_bytes(room),
        )
    return out


def _split(
    step: Filter, offsets: np.ndarray, cells: np.ndarray, target: gpu_routes.Target
) -> Iterator[tuple[np.ndarray, np.ndarray, gpu_tiles.Tile]]:
    """Halve a set of cells until each half suits a launch, and its halo a tile."""
    low = offsets[cells].min(axis=0)
    shape = offsets[cells].max(axis=0) - low + 1
    if len(cells) <= _MAX_TAPS:
        window = Window(tuple(low.tolist()), tuple(shape.tolist()))
        bits = 8 * step.dtype.itemsize
        axes = Axes.of(step.shape, window, step.dtype.itemsize)
        tile = gpu_tiles.choose(
            axes, bits, gpu_routes.is_ragged(axes, bits, target), target.room, extra=1
        )
        if tile is not None and tile.cells <= _MAX_READS * max(tile.outputs, 256):
            yield cells, low, tile
            return
    axis = int(shape.argmax())
    near = offsets[cells, axis] < low[axis] + shape[axis] // 2
    yield from _split(step, offsets, cells[near], target)
    yield from _split(step, offsets, cells[~near], target)
