"""Reconstruction on the device. The image never leaves it."""

import functools
import math
from collections.abc import Callable

import cupy
import numpy as np

from gpumorph.arrays import Array
from gpumorph.backend.cuda import frontier
from gpumorph.backend.cuda.field import FIELD, Field, until_stable
from gpumorph.backend.cuda.launcher import (
    INT,
    KEYS,
    LONG,
    MAX_RESIDENT_BLOCKS,
    THREADS,
    WARP,
    Kernel,
    Pointer,
    blocks_for,
    blocks_over,
    pack,
    struct,
)
from gpumorph.planning.axes import strides
from gpumorph.planning.grid import Grid
from gpumorph.planning.plan import Reconstruct
from gpumorph.planning.tiles import SHARED_BYTES

_TILE_CELLS = 4 * THREADS  # as in reconstruct.cu
_STRIDED_PIECE, _CONTIGUOUS_PIECE = 128, 1024  # Shorter pieces give more threads, and less reach.

_BYTES, _INTS, _LONGS = Pointer(1), Pointer(4), Pointer(8)
_LINES = struct("outer", "length", "inner", "piece", "direction", "flows")
_AXIS = struct("tile", "reach", "count", "stride")
_PATCHES = struct("rank", "origin", "tiles", "cells", ("axes", _AXIS, 8))
_SWEEP = KEYS, KEYS, _LONGS, _INTS, FIELD, _LINES
_STRIDED = Kernel("reconstruct.cu", "sweep_strided", *_SWEEP)
_CONTIGUOUS = Kernel("reconstruct.cu", "sweep_contiguous", *_SWEEP)
_TILES = Kernel(
    "reconstruct.cu",
    "settle_tiles",
    KEYS,
    KEYS,
    _INTS,
    _INTS,
    _INTS,
    _LONGS,
    _LONGS,
    LONG,
    FIELD,
    _PATCHES,
)
_labelling = functools.partial(Kernel, "union_find.cu", widths=(32, 64))
_START = _labelling("union_find_start", _BYTES, KEYS, LONG, INT)
_LINK = _labelling("union_find_link", _BYTES, _BYTES, _LONGS, KEYS, FIELD)
_MARK = _labelling("union_find_mark", _BYTES, _BYTES, KEYS, LONG)


def apply(step: Reconstruct, marker: Array, mask: Array, out: Array | None) -> Array:
    tile = _tile(step) if step.method == "hybrid" else None
    field = Field(step, marker, mask, tile)
    if step.method == "union_find":
        _union_find(field)
    elif step.method == "sequential":
        _sequential(field)
    else:
        if step.method == "hybrid":
            for sweep in _sweeps(field, cupy.empty(1, INT), straight=True):
                sweep()
        if tile is None:
            frontier.advance(field, None)
        else:
            _settle_tiles(field, tile)
    return field.result(out)


def _sweeps(field: Field, changed: Array, straight: bool) -> list[Callable[[], None]]:
    """Return a launch for each axis and direction. Together they look at every neighbour.

    `straight` ones look only at the cell just before, which a thread already holds, and leave the
    other neighbours to the tiles, which read them from shared memory.
    """
    grid = field.grid
    sweeps: list[Callable[[], None]] = []
    left = np.ones(len(grid.cells), bool)
    for axis, stride in enumerate(grid.strides):
        for direction in (1, -1):
            mine = left & (grid.cells[:, axis] * direction < 0)
            left &= ~mine
            offsets = grid.offsets[mine]
            if straight:
                offsets = offsets[offsets == -direction * stride]
            if not len(offsets):
                continue
            just_before = offsets == -direction * stride
            offsets, counts = field.neighbours(offsets[~just_before])
            outer, length = math.prod(grid.extents[:axis]), grid.extents[axis]
            if stride > 1:
                kernel, piece = _STRIDED, _STRIDED_PIECE
                threads = outer * stride * -(-length // piece)
            else:
                kernel, piece = _CONTIGUOUS, _CONTIGUOUS_PIECE
                threads = WARP * -(-grid.size // piece)
            lines = pack(
                _LINES,
                outer=outer,
                length=length,
                inner=stride,
                piece=piece,
                direction=direction,
                flows=just_before.any(),
            )
            arguments = field.keys, field.floors, offsets, changed, counts, lines
            sweeps.append(
                functools.partial(kernel.launch, field.bits, blocks_for(threads), *arguments)
            )
    return sweeps


def _sequential(field: Field) -> None:
    changed = cupy.empty(1, INT)
    sweeps = _sweeps(field, changed, straight=False)

    def launch(_: int) -> None:
        changed.fill(0)
        for sweep in sweeps:
            sweep()

    until_stable(launch, lambda _: changed)


@functools.lru_cache(maxsize=64)
def _tile(step: Reconstruct) -> tuple[int, ...] | None:
    """Return the roundest tile that fits shared memory, or None if the halo would dwarf it."""
    grid = Grid.of(step.shape, step.window, step.dtype.itemsize)
    lengths, reach = grid.lengths, grid.before
    tile = [1] * len(lengths)
    while math.prod(tile) < _TILE_CELLS and (
        short := [axis for axis, length in enumerate(lengths) if tile[axis] < length]
    ):
        # Rows count as longer in reach, since they are what loads are coalesced along.
        axis = max(
            short, key=lambda a: ((reach[a] + 0.01) * (1 + (a == len(tile) - 1)) / tile[a], a)
        )
        tile[axis] *= 2
    cells = math.prod(size + 2 * halo for size, halo in zip(tile, reach, strict=True))
    fits = _shared_bytes(cells, len(grid.cells), step.dtype.itemsize) <= SHARED_BYTES
    return tuple(tile) if fits else None


def _shared_bytes(cells: int, neighbours: int, width: int) -> int:
    return 8 * ((neighbours + 1) // 2) + 2 * cells * width


def _settle_tiles(field: Field, tile: tuple[int, ...]) -> None:
    grid = field.grid
    reach = np.abs(grid.cells).max(axis=0, initial=0)
    extents = (tile + 2 * reach).tolist()
    across = [-(-length // size) for length, size in zip(grid.lengths, tile, strict=True)]
    tiles, cells = math.prod(across), math.prod(extents)
    axes = list(zip(tile, reach, across, grid.strides, strict=True))
    origin = grid.origin - reach @ grid.strides
    patches = pack(_PATCHES, rank=len(tile), origin=origin, tiles=tiles, cells=cells, axes=axes)
    offsets, counts = field.neighbours(grid.cells @ strides(extents), INT)
    queues = [cupy.empty(tiles, INT) for _ in range(2)]
    stamps, lengths = cupy.zeros(tiles, np.uint64), cupy.zeros(3, np.uint64)
    shared = _shared_bytes(cells, len(grid.cells), field.keys.itemsize)

    def launch(number: int) -> None:
        lists = queues[number % 2], queues[1 - number % 2], stamps, lengths
        arguments = field.keys, field.floors, offsets, *lists, number, counts, patches
        _TILES.launch(field.bits, min(tiles, MAX_RESIDENT_BLOCKS), *arguments, shared=shared)

    until_stable(launch, lambda done: lengths[done % 3])


def label_bits(size: int) -> int:
    return 32 if size < 2**32 - 1 else 64


def _union_find(field: Field) -> None:
    size, all_offsets = field.grid.size, field.grid.offsets
    bits, blocks = label_bits(size), blocks_over(size)
    parents = cupy.empty(size + 1, f"u{bits // 8}")
    offsets, counts = field.neighbours(all_offsets[all_offsets < 0])
    _START.launch(bits, blocks, field.floors, parents, size, -1 in all_offsets)
    _LINK.launch(bits, blocks, field.keys, field.floors, offsets, parents, counts)
    _MARK.launch(bits, blocks, field.keys, field.floors, parents, size)
