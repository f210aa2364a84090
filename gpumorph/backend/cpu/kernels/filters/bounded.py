"""Erosion by a large window with heights, by branch and bound.

`gpumorph.backend.cpu.filters.bounded` builds the tree of blocks. At worst a pixel costs one
subtraction for each cell and each block. Where the bounds hold, most cells are never read.
"""

import numpy as np

from gpumorph.backend.cpu.kernels import jit
from gpumorph.backend.cpu.kernels.aliases import Record, Vec
from gpumorph.backend.cpu.kernels.arithmetic import Codec, decode, lower_floats, subtract_floats
from gpumorph.backend.cpu.kernels.bits import unequal
from gpumorph.backend.cpu.kernels.constants import BLOCK_SIDE
from gpumorph.backend.cpu.kernels.filters.rows import Border
from gpumorph.backend.cpu.kernels.filters.tiling import (
    WITHOUT_HALO,
    locate_plane,
    read_tile,
    tile_span,
)
from gpumorph.backend.cpu.kernels.lanes import (
    claim,
    first_aligned,
    lanes,
    load,
    splat,
    store,
    store_first,
)


@jit.helper
def _widen(table: np.ndarray, at: int, to: int, size: int, hop: int) -> None:
    """Store at `to` the minima of four pixels that are `hop` apart, starting from `at`."""
    jit.compact()
    for x in range(0, size - 3 * hop, lanes(table)):
        near = lower_floats(load(table, at + x), load(table, at + x + hop))
        far = lower_floats(load(table, at + x + 2 * hop), load(table, at + x + 3 * hop))
        store(table, to + x, lower_floats(near, far))


@jit.helper
def _fold_node(best: Vec, table: np.ndarray, at: int, node: Record) -> Vec:
    """Lower `best` by a node's pixels less its height. For a block, that is a lower bound."""
    jit.inline()
    pixels = load(table, at + node.offset)
    return lower_floats(subtract_floats(pixels, splat(table, node.height)), best)


@jit.helper
def _fold_cells(best: Vec, table: np.ndarray, at: int, nodes: np.ndarray, block: Record) -> Vec:
    """Lower `best` by every cell of a small block."""
    jit.inline()
    cell = np.uint64(block.first)
    end = np.uint64(block.end)
    while cell < end:
        best = _fold_node(best, table, at, nodes[cell])
        cell = cell + np.uint64(1)
    return best


def apply(
    source: np.ndarray,
    target: np.ndarray,
    jobs: np.ndarray,
    axes: np.ndarray,
    nodes: np.ndarray,
    scratch: np.ndarray,
    counter: np.ndarray,
    items: int,
    most: int,
) -> None:
    """Filter the tiles that this thread claims. Pixels stay floats, negated for a dilation.

    `nodes` is the tree: the large blocks, then the small blocks, then the cells. `scratch` holds
    three tables: the tile's pixels, the minima of small blocks, and the minima of large blocks.
    """
    jit.compact()
    job = jobs[0]
    n_lanes = lanes(scratch)
    rank = len(axes)
    table = scratch[first_aligned(scratch) :]
    codec = Codec(0, job.sign, 0)
    border = Border(job.mode, job.outside)
    image_pitch = axes[rank - 2].stride
    table_pitch = axes[rank - 2].table_stride
    # The small block that won last is tried first, because it usually gives a good bound.
    last_winner: int | np.uint64 = np.uint64(job.roots)
    table[:] = 0  # Junk between the rows might be subnormal, which is slow.

    for _ in range(most):
        item = claim(counter)
        if item >= items:
            return
        y0, height = tile_span(axes, rank - 2, item)
        x0, size = tile_span(axes, rank - 1, item)
        corner = y0 * image_pitch + x0 * job.channels
        size = size * job.channels
        valid = read_tile(source, axes, item, border, codec, table, 0)

        # Each table of minima comes from the one before. Along an axis on which the blocks are
        # no longer than their children, a hop of 0 leaves the minima as they are.
        for level, child_side in ((0, 1), (1, BLOCK_SIDE)):
            at = level * job.table
            to = (level + 1) * job.table
            hop_across = child_side * job.channels if job.block_width > child_side else 0
            _widen(table, at, to, valid, hop_across)
            hop_down = child_side * table_pitch if job.block_height > child_side else 0
            _widen(table, to, to, valid, hop_down)

        plane = 0
        while True:
            image_start, table_start = locate_plane(axes, item, plane, WITHOUT_HALO, job.mode)
            if table_start < 0:
                break
            plane += 1
            for x in range(0, size, n_lanes):
                for y in range(height):
                    at = table_start + y * table_pitch + x
                    to = image_start + corner + y * image_pitch + x
                    best = splat(table, job.infinity)
                    best = _fold_cells(best, table, at, nodes, nodes[last_winner])

                    # A block is opened only if its bound beats the best so far in some lane.
                    for root in range(np.uint64(job.roots)):
                        if not unequal(_fold_node(best, table, at, nodes[root]), best):
                            continue
                        first_block = np.uint64(nodes[root].first)
                        end_block = np.uint64(nodes[root].end)
                        for block in range(first_block, end_block):
                            if unequal(_fold_node(best, table, at, nodes[block]), best):
                                found = _fold_cells(best, table, at, nodes, nodes[block])
                                last_winner = block if unequal(found, best) else last_winner
                                best = found

                    if x + n_lanes <= size:
                        store(target, to, decode(best, codec))
                    else:
                        store_first(target, to, decode(best, codec), size - x)
