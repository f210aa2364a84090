"""The kernels of `gpumorph.backend.cpu.filters.tiling`, which explains them."""

import numpy as np

from gpumorph.backend.cpu.kernels import jit
from gpumorph.backend.cpu.kernels.arithmetic import Codec
from gpumorph.backend.cpu.kernels.filters.rows import Border, Span, read_rows, source_index


def fit(old: np.ndarray, axes: np.ndarray, places: np.ndarray, shape: tuple[int, int, int]) -> int:
    """Copy `old` with the lengths and strides of another shape; return the number of tiles."""
    jit.compact()
    stride = count = 1
    for a in range(len(axes) - 1, -1, -1):
        length = 1
        for axis in range(len(places)):
            length *= shape[3 - len(places) + axis] if places[axis] == a else 1
        axes[a] = old[a]
        axes[a].length = length
        axes[a].stride = stride
        stride *= length
        count *= (length - 1) // axes[a].tile + 1
    return count


@jit.helper
def tile_span(axes: np.ndarray, axis: int, item: int) -> tuple[int, int]:
    """Return where tile number `item` starts along an axis, and its size."""
    jit.compact()
    start = 0
    for a in range(len(axes) - 1, axis - 1, -1):
        across = (axes[a].length - 1) // axes[a].tile + 1
        start = item % across * axes[a].tile
        item //= across
    return start, min(axes[axis].tile, axes[axis].length - start)


@jit.helper
def locate_plane(axes: np.ndarray, item: int, plane: int, halo: int, mode: int) -> tuple[int, int]:
    """Return where a plane of a tile starts in the image and in the table.

    With `halo` 1, planes are counted over the extended tile, and one outside the image starts
    at -1. Past the last plane, the place in the table is -1.
    """
    jit.compact()
    image = 0
    table = 0
    outside = False
    for a in range(len(axes) - 3, -1, -1):
        axis = axes[a]
        start, size = tile_span(axes, a, item)
        size += halo * axis.halo
        index = source_index(start + halo * axis.low + plane % size, axis.length, mode)
        outside |= index < 0
        image += index * axis.stride
        table += plane % size * axis.table_stride
        plane //= size
    return -1 if outside else image, -1 if plane else table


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
    """Fill the table for tile number `item`, and return how many elements it spans."""
    jit.compact()
    rank = len(axes)
    down = axes[rank - 2]
    along = axes[rank - 1]
    y0, height = tile_span(axes, rank - 2, item)
    x0, pixels = tile_span(axes, rank - 1, item)
    rows = Span(y0 + down.low, height + down.halo, down.length, down.stride)
    columns = Span(x0 + along.low, pixels + along.halo, along.length, along.stride)
    pitch, ahead = down.table_stride, 2 * down.stride  # The hardware cannot foresee short rows.
    plane = last = 0
    while True:
        start, at = locate_plane(axes, item, plane, 1, border.mode)
        if at < 0:
            return last + (rows.size - 1) * pitch + columns.size * along.stride
        read_rows(source, start, rows, columns, border, codec, buffer, table + at, pitch, ahead)
        plane = plane + 1
        last = at
