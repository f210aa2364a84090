"""The kernel of `gpumorph.backend.cpu.filters.bounded`, which explains it."""

from typing import Any

import numpy as np

from gpumorph.backend.cpu.kernels import jit
from gpumorph.backend.cpu.kernels.arithmetic import Codec, decode, lower_floats, subtract_floats
from gpumorph.backend.cpu.kernels.bits import unequal
from gpumorph.backend.cpu.kernels.filters.rows import Border
from gpumorph.backend.cpu.kernels.filters.tiling import locate_plane, read_tile, tile_span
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
    """Put at `to` the minima of four pixels that are `hop` apart."""
    jit.compact()
    for x in range(0, size - 3 * hop, lanes(table)):
        near = lower_floats(load(table, at + x), load(table, at + x + hop))
        far = lower_floats(load(table, at + x + 2 * hop), load(table, at + x + 3 * hop))
        store(table, to + x, lower_floats(near, far))


@jit.helper
def _with(best: Any, table: np.ndarray, at: int, node: Any) -> Any:
    jit.inline()
    return lower_floats(
        subtract_floats(load(table, at + node.offset), splat(table, node.height)), best
    )


@jit.helper
def _with_cells(best: Any, table: np.ndarray, at: int, nodes: np.ndarray, block: Any) -> Any:
    jit.inline()
    cell = np.uint64(block.first)
    end = np.uint64(block.end)
    while cell < end:
        best = _with(best, table, at, nodes[cell])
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
    jit.compact()
    job = jobs[0]
    n = lanes(scratch)
    rank = len(axes)
    table = scratch[first_aligned(scratch) :]
    codec = Codec(0, job.sign, 0)
    border = Border(job.mode, job.outside)
    line = axes[rank - 2].stride
    pitch = axes[rank - 2].table_stride
    lucky: Any = np.uint64(job.roots)  # The last block that won sets a good first bound.
    table[:] = 0  # Junk in the gaps might be subnormal, which is slow.
    for _ in range(most):
        item = claim(counter)
        if item >= items:
            return
        y0, height = tile_span(axes, rank - 2, item)
        x0, size = tile_span(axes, rank - 1, item)
        corner = y0 * line + x0 * job.channels
        size = size * job.channels
        valid = read_tile(source, axes, item, border, codec, table, 0)
        for level, span in ((0, 1), (1, 4)):
            at = level * job.table
            to = (level + 1) * job.table
            _widen(table, at, to, valid, span * job.channels * (job.across > span))
            _widen(table, to, to, valid, span * pitch * (job.down > span))

        plane = 0
        while True:
            start, origin = locate_plane(axes, item, plane, 0, job.mode)
            if origin < 0:
                break
            plane += 1
            for x in range(0, size, n):
                for y in range(height):
                    at = origin + y * pitch + x
                    to = start + corner + y * line + x
                    best = _with_cells(splat(table, job.infinity), table, at, nodes, nodes[lucky])
                    for root in range(np.uint64(job.roots)):
                        if not unequal(_with(best, table, at, nodes[root]), best):
                            continue
                        for block in range(
                            np.uint64(nodes[root].first), np.uint64(nodes[root].end)
                        ):
                            if unequal(_with(best, table, at, nodes[block]), best):
                                found = _with_cells(best, table, at, nodes, nodes[block])
                                lucky = block if unequal(found, best) else lucky
                                best = found
                    if x + n <= size:
                        store(target, to, decode(best, codec))
                    else:
                        store_first(target, to, decode(best, codec), size - x)
