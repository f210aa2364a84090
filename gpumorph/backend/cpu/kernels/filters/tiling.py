"""Finding a tile in an image of any rank, and copying it with its halo into a flat table.

`axes` is an array of `gpumorph.backend.cpu.filters.tiling.AXIS` records. Tiles are numbered in C
order. A plane is the part of a tile at one position along all axes but the last two.
"""

import numpy as np

from gpumorph.backend.cpu.kernels import jit
from gpumorph.backend.cpu.kernels.arithmetic import Codec
from gpumorph.backend.cpu.kernels.filters.rows import OUTSIDE, Border, Span, read_rows, source_index

# For the argument `halo` of `locate_plane`.
WITHOUT_HALO = 0
WITH_HALO = 1
# In place of a plane's start in the table: the tile has no more planes.
_PAST_THE_END = -1


def fit(old: np.ndarray, axes: np.ndarray, places: np.ndarray, shape: tuple[int, int, int]) -> int:
    """Copy `old` to `axes` with the lengths and strides of `shape`. Return the number of tiles.

    `places` has, for each axis of the image, the entry of `axes` that it is merged into. `shape`
    is led by ones if the image has fewer than three axes.
    """
    jit.compact()
    stride = 1
    tiles = 1
    for merged in range(len(axes) - 1, -1, -1):
        length = 1
        for axis in range(len(places)):
            length *= shape[len(shape) - len(places) + axis] if places[axis] == merged else 1
        axes[merged] = old[merged]
        axes[merged].length = length
        axes[merged].stride = stride
        stride *= length
        tiles *= (length - 1) // axes[merged].tile + 1
    return tiles


@jit.helper
def tile_span(axes: np.ndarray, axis: int, item: int) -> tuple[int, int]:
    """Return where tile number `item` starts along an axis, and its size."""
    jit.compact()
    start = 0
    for later in range(len(axes) - 1, axis - 1, -1):
        tiles_along = (axes[later].length - 1) // axes[later].tile + 1
        start = item % tiles_along * axes[later].tile
        item //= tiles_along
    return start, min(axes[axis].tile, axes[axis].length - start)


@jit.helper
def locate_plane(axes: np.ndarray, item: int, plane: int, halo: int, mode: int) -> tuple[int, int]:
    """Return where plane number `plane` of tile number `item` starts in the image and in the table.

    With `WITH_HALO`, the planes of the halo count too, and a plane beyond the border starts at
    `OUTSIDE` in the image. Past the last plane, the start in the table is negative.
    """
    jit.compact()
    image_start = 0
    table_start = 0
    is_outside = False
    for number in range(len(axes) - 3, -1, -1):
        axis = axes[number]
        start, size = tile_span(axes, number, item)
        size += halo * axis.halo
        index = source_index(start + halo * axis.low + plane % size, axis.length, mode)
        is_outside |= index < 0
        image_start += index * axis.stride
        table_start += plane % size * axis.table_stride
        plane //= size
    image_start = OUTSIDE if is_outside else image_start
    table_start = _PAST_THE_END if plane else table_start
    return image_start, table_start


@jit.helper
def read_tile(
    source: np.ndarray,
    axes: np.ndarray,
    item: int,
    border: Border,
    codec: Codec,
    buffer: np.ndarray,
    table: int,
) -> int:
    """Fill the table at `buffer[table:]` for tile number `item`. Return the elements it spans."""
    jit.compact()
    rank = len(axes)
    down = axes[rank - 2]
    along = axes[rank - 1]
    y0, height = tile_span(axes, rank - 2, item)
    x0, pixels = tile_span(axes, rank - 1, item)
    rows = Span(y0 + down.low, height + down.halo, down.length, down.stride)
    columns = Span(x0 + along.low, pixels + along.halo, along.length, along.stride)
    pitch = down.table_stride
    # The hardware's prefetcher cannot foresee short rows, so the next row but one is prefetched.
    ahead = 2 * down.stride

    plane = 0
    last_plane_at = 0
    while True:
        start, at = locate_plane(axes, item, plane, WITH_HALO, border.mode)
        if at < 0:
            return last_plane_at + (rows.size - 1) * pitch + columns.size * along.stride
        read_rows(source, start, rows, columns, border, codec, buffer, table + at, pitch, ahead)
        plane = plane + 1
        last_plane_at = at
