"""Reconstruction by a queue of tiles; hybrid.cu explains it."""

import math
from typing import Any

import numpy as np

from gpumorph.backend.cuda.geodesic import queue
from gpumorph.backend.cuda.kernel import (
    DIVISOR,
    INT,
    KEYS,
    LONG,
    WARP,
    Module,
    Pointer,
    divisor,
    ints,
    pack,
    struct,
)
from gpumorph.backend.cuda.loader import DEFAULT_SHARED_BYTES
from gpumorph.backend.cuda.padded import Field, until_stable
from gpumorph.backend.cuda.pointwise import fill
from gpumorph.backend.cuda.program import Buffer, Writer
from gpumorph.integers import ceil_div
from gpumorph.planning.axes import strides
from gpumorph.planning.geodesic.steps import Reconstruct
from gpumorph.planning.gpu_work import Format
from gpumorph.planning.grid import Grid
from gpumorph.planning.window import Window

_TILE_CELLS = 1024
_MAX_NEIGHBOURS = 128
_MAX_WARPS = 8192  # more than any GPU runs at once
_MAX_SWEEPS = 80  # as in hybrid.cu. Each takes two neighbours, but for one in each direction.

_AXIS = struct(stride=LONG, tiles=DIVISOR, extent=DIVISOR, **ints("size reach"))
_SWEEP = struct(**ints("first lines length step flows near other"), bits=(np.dtype(np.uint32), 3))
_PATCHES = struct(
    words=DIVISOR,
    **ints("rank tiles rows pitch sweeps pairs rise"),
    axes=(_AXIS, 8),
    all=(_SWEEP, _MAX_SWEEPS),
)
_INTS = Pointer(4)
_SETTLE = Module("geodesic/hybrid.cu", MASKED=(0, 1)).kernel(
    "settle", KEYS, KEYS, _INTS, _INTS, _INTS, INT, _PATCHES
)


def run(writer: Writer, step: Reconstruct, operands: list[Buffer], out: Buffer | None) -> Buffer:
    if (tile := tile_for(step.shape, step.window, step.dtype.itemsize)) is None:
        return queue.run(writer, step, operands, out)
    field = Field(writer, step, operands[0], operands[1], tile)
    settle(writer, field.grid, tile, field.keys, field.floors)
    return field.result(writer)


def tile_for(shape: tuple[int, ...], window: Window, width: int) -> tuple[int, ...] | None:
    """Return the roundest tile that fits shared memory, or None if the halo would dwarf it."""
    word = Format.of(8 * width).word
    grid = Grid.of(shape, window, width, align=word)
    lengths = grid.lengths
    reach = np.abs(grid.cells).max(axis=0, initial=0).tolist()
    tile = [1] * (len(lengths) - 1) + [word]
    while math.prod(tile) < _TILE_CELLS and (
        short := [axis for axis, length in enumerate(lengths) if tile[axis] < length]
    ):
        tile[max(short, key=lambda a: ((reach[a] + 0.01) / tile[a], a))] *= 2
    # A tile queues only those that it touches.
    near = all(size >= min(far, n) for size, far, n in zip(tile, reach, lengths, strict=True))
    fits = 2 * math.prod(_extents(tile, grid.before, word)) * width <= DEFAULT_SHARED_BYTES
    return tuple(tile) if near and fits and 0 < len(grid.cells) <= _MAX_NEIGHBOURS else None


def _extents(tile: list[int] | tuple[int, ...], halos: tuple[int, ...], word: int) -> list[int]:
    """Return a tile's sizes in shared memory. Rows of an odd number of words spread over banks."""
    extents = [size + 2 * halo for size, halo in zip(tile, halos, strict=True)]
    return [*extents[:-1], (extents[-1] // word | 1) * word]


def settle(
    writer: Writer,
    grid: Grid,
    tile: tuple[int, ...],
    keys: Buffer,
    floors: Buffer,
    rise: int | None = None,
) -> None:
    """Lower the keys until they rest. With `rise`, the floors are masks of neighbours."""
    variant = 8 * keys.itemsize, int(rise is not None)
    word = Format.of(variant[0]).word
    halos = grid.before
    extents = _extents(tile, grid.before, word)
    own = tuple(slice(halo, halo + size) for halo, size in zip(halos, tile, strict=True))
    inside = np.zeros(extents, bool)
    inside[own] = True
    places = np.arange(inside.size).reshape(extents)[own]
    offsets = grid.cells @ strides(extents)

    takers = places.reshape(-1, 1) - offsets
    bits = 1 << np.arange(len(offsets)) % 32
    is_halo = ~inside.flat[takers]
    pairs = (places.reshape(-1, 1) << 16 | takers)[is_halo], (bits * is_halo)[is_halo]
    sweeps, starts = _sweeps(grid.cells, places, strides(extents))

    across = [ceil_div(length, size) for length, size in zip(grid.lengths, tile, strict=True)]
    tiles = math.prod(across)
    axes = zip(grid.strides, map(divisor, across), map(divisor, extents), tile, halos, strict=True)
    patches = pack(
        _PATCHES,
        words=divisor((tile[-1] + 2 * halos[-1]) // word),
        rank=len(tile),
        tiles=tiles,
        rows=math.prod(extents[:-1]),
        pitch=extents[-1],
        sweeps=len(sweeps),
        all=sweeps,
        pairs=len(pairs[0]),
        rise=rise or 0,
        axes=list(axes),
    )
    launching: dict[str, Any] = {"block": (WARP,), "shared": 2 * inside.size * keys.itemsize}

    def write(turn: int, writer: Writer, queues: Buffer, *tables: Buffer) -> None:
        arguments = *tables, queues, turn, patches
        writer.launch(_SETTLE, variant, min(tiles, _MAX_WARPS), *arguments, **launching)

    queue = 2 * tiles + 1
    buffers = [fill(writer, Buffer(3 * queue, INT), 0), keys, floors]
    buffers += map(Buffer.holding, (np.array(starts, INT), np.append(pairs, 0).astype(np.uint32)))
    write(-1, writer, *buffers)
    until_stable(writer, write, buffers, range(0, 3 * queue, queue))


def _sweeps(cells: np.ndarray, places: np.ndarray, steps: list[int]) -> tuple[list[Any], list[int]]:
    """Return sweeps that look at all neighbours, and the places at which their lines start.

    Each takes two neighbours that lie behind it, beside the cell just before; new ones first.
    """
    sweeps: list[list[Any]] = []
    starts: list[int] = []
    offsets = (cells @ steps).tolist()
    unseen = set(offsets)
    bits = {offset: 1 << n % 32 for n, offset in enumerate(offsets)}
    for direction in (1, -1):
        for axis, stride in enumerate(steps):
            step = direction * stride
            behind = [
                n for n, cell in zip(offsets, cells, strict=True) if cell[axis] * direction < 0
            ]
            slanted = sorted((n for n in behind if n != -step), key=lambda n: n not in unseen)
            lines = places.take(0 if direction > 0 else -1, axis).ravel().tolist()
            fresh = len(unseen.intersection(slanted))
            for first in range(0, max(fresh, -step in behind), 2):
                near = [*slanted[first : first + 2], 0, 0][:2]
                where = [len(starts), len(lines), places.shape[axis], step]
                masks = [bits.get(offset, 0) for offset in (*near, -step)]
                sweeps.append([*where, -step in behind, *near, masks])
            unseen.difference_update(behind)
            starts += lines
    return [tuple(sweep) for sweep in sweeps], starts
