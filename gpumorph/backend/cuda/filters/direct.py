"""The direct method, which reads one tap for each cell of the window.

A flat window takes the usual routes. A large, dense window with heights goes to `bounded`, which
skips the cells that cannot win. Any other is done here, by direct.cu.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gpumorph.backend.cuda.filters import bounded, routes, routing, tile_layout
from gpumorph.backend.cuda.filters.tiles import TILE_CONSTANTS, TILING, tiling_of
from gpumorph.backend.cuda.image_structs import READING, reading_of
from gpumorph.backend.cuda.kernel import INT, KEYS, LONG, WARP, WIDTHS, Module, ints, pack, struct
from gpumorph.backend.cuda.program import Buffer, Writer
from gpumorph.backend.shared import filters
from gpumorph.integers import ceil_div
from gpumorph.planning.axes import Axes
from gpumorph.planning.filters.step import Filter
from gpumorph.planning.window import Window

_MAX_TAPS = 128  # in one launch
# A part of the window is split if its tiles would load more than this many cells for each result.
_MAX_CELLS_PER_RESULT = 16
_FEWEST_RESULTS = 256  # For that rule, a smaller tile counts as having this many results.

_HEIGHTS = struct(
    **ints("count floats guards merge"), taps=(INT, _MAX_TAPS), drops=(LONG, (_MAX_TAPS, 2))
)
_NON_FLAT = Module("filters/direct.cu", WIDTHS, MAX_TAPS=_MAX_TAPS, **TILE_CONSTANTS).kernel(
    "non_flat",
    KEYS,  # source
    KEYS,  # target
    READING,
    TILING,
    _HEIGHTS,
)


class _Part(NamedTuple):
    """The cells of the window that one launch takes."""

    cells: np.ndarray  # their numbers among the window's cells
    low: np.ndarray  # their least offset along each axis
    tile: tile_layout.Tile


def apply(writer: Writer, step: Filter, image: Buffer) -> Buffer:
    """Filter an image once."""
    if step.window.heights is None:
        return routes.apply(writer, step, image)
    by_bounds = bounded.apply(writer, step, image)
    if by_bounds is not None:
        return by_bounds

    out = Buffer(image.shape, image.dtype)
    flags = filters.height_flags(step)
    reading = reading_of(step)
    offsets = step.chain[0].taps + step.window.low
    drops = filters.drops(step)
    parts = _split(step, offsets, np.arange(len(offsets)), writer.target(image))
    for number, (cells, low, tile) in enumerate(parts):
        guards = 0
        room = tile.cells
        if flags["guarded"]:
            # Behind the table lies a byte for each cell, which tells whether the cell is inside.
            guards = tile.cells
            room += ceil_div(tile.cells, tile.format.cell_bytes)

        taps = (offsets[cells] - low) @ tile.axes.steps(tile.strides) + tile.shift
        heights = pack(
            _HEIGHTS,
            count=len(cells),
            floats=flags["floats"],
            guards=guards,
            merge=number > 0,
            taps=taps.tolist(),
            drops=drops[cells].tolist(),
        )
        arguments = image, out, reading, tiling_of(tile, room), heights
        writer.launch(
            _NON_FLAT,
            tile.format.bits,
            tile.blocks,
            *arguments,
            block=(WARP * tile.warps(True),),
            shared=tile.shared_bytes(room),
        )
    return out


def _split(
    step: Filter, offsets: np.ndarray, cells: np.ndarray, target: routing.Target
) -> Iterator[_Part]:
    """Halve a set of the window's cells until each part fits a launch, and its halo a tile."""
    low = offsets[cells].min(axis=0)
    shape = offsets[cells].max(axis=0) - low + 1
    if len(cells) <= _MAX_TAPS:
        window = Window(tuple(low.tolist()), tuple(shape.tolist()))
        bits = 8 * step.dtype.itemsize
        axes = Axes.of(step.shape, window, step.dtype.itemsize)
        ragged = routing.is_ragged(axes, bits, target)
        tile = tile_layout.choose(axes, bits, ragged, target.room, extra=1)  # a byte for the guards
        if tile is not None:
            most_cells = _MAX_CELLS_PER_RESULT * max(tile.outputs, _FEWEST_RESULTS)
            if tile.cells <= most_cells:
                yield _Part(cells, low, tile)
                return

    longest = int(shape.argmax())
    in_first_half = offsets[cells, longest] < low[longest] + shape[longest] // 2
    yield from _split(step, offsets, cells[in_first_half], target)
    yield from _split(step, offsets, cells[~in_first_half], target)
