"""A flood by the queue of tiles, which takes shortcuts if it winds; shortcuts.cu explains those."""

import itertools
from collections.abc import Sequence

import cupy
import numpy as np

from gpumorph.arrays import Array
from gpumorph.backend.cuda import memory
from gpumorph.backend.cuda.geodesic.hybrid import TileQueue
from gpumorph.backend.cuda.kernel import INT, KEYS, LONG, Kernel, Module, Pointer, blocks_for
from gpumorph.backend.cuda.merges import MAX_CELLS
from gpumorph.backend.cuda.padded import Rounds
from gpumorph.backend.cuda.program import Buffer, Program, Programs, Writer
from gpumorph.planning.grid import Grid

_RADIX = 4  # Each launch of a shortcut makes the links so many times as long.
_LEAST_PATIENCE = 8  # rounds before the first shortcut
# A shortcut works on the whole table, and a round only on the flood's front. So the rounds between
# two shortcuts double now and then, which bounds the waste where shortcuts do not help.
_FIRST_ROUNDS_BETWEEN = 2
_SHORTCUTS_FOR_A_DOUBLING = 8
# Steps are carried over so many cells between two trees. The first cell beyond a tree's border
# still links into that tree, and only the cell after it belongs to the other.
_CROSSINGS = 2

_MASKS = KEYS
_OFFSETS = Pointer(8)
_BOUNDS = Pointer(8)
_LINKS = Pointer(4)

_MODULE = Module("watershed/shortcuts.cu", (32, 64), RISE=(0, 1), RADIX=_RADIX)
_READ = _MODULE.kernel("shortcuts_read", KEYS, _BOUNDS, LONG)
_LINK = _MODULE.kernel("shortcuts_link", _MASKS, _OFFSETS, _BOUNDS, _LINKS, LONG)
_CROSS = _MODULE.kernel("shortcuts_cross", _MASKS, _OFFSETS, _BOUNDS, LONG)
_JUMP = _MODULE.kernel("shortcuts_jump", _LINKS, _LINKS, _BOUNDS, LONG, LONG)
_WRITE = _MODULE.kernel("shortcuts_write", KEYS, _BOUNDS, LONG)


def flood(
    writer: Writer,
    grid: Grid,
    tile: tuple[int, ...],
    keys: Buffer,
    masks: Buffer,
    offsets: Buffer,
    rise: int,
) -> None:
    """Lower each key to those of the neighbours in its mask, plus `rise`, until all rest."""
    queue = TileQueue(grid, tile, keys, masks, rise)
    rounds = Rounds(queue.write_round, queue.buffers, queue.pending)
    restart = Program(queue.start, queue.buffers)
    # These are written at their first use, so only a flood that winds compiles their kernels.
    shortcuts = Programs(_write_shortcut, rise)
    patience = _patience(queue.tile_counts)

    def run(operands: tuple[Array, ...]) -> None:
        keys, masks, offsets, *tables = operands
        if rounds.settle(tables, patience):
            return
        if grid.size <= MAX_CELLS:
            try:
                take_shortcuts([keys, masks, offsets], tables)
                return
            except Exception as error:
                # Scratch memory may come from another library's pool, whose error has this name.
                is_full = memory.is_exhausted(error) or type(error).__name__ == "OutOfMemoryError"
                if not is_full:
                    raise
        # Without room for the shortcuts, the tiles go all the way.
        restart.run(tables)
        rounds.run(tables)

    def take_shortcuts(operands: list[Array], tables: list[Array]) -> None:
        bounds = cupy.full(grid.size, np.iinfo(LONG).max, LONG)
        for taken in itertools.count():
            shortcuts.run([*operands, bounds])
            restart.run(tables)
            doublings = taken // _SHORTCUTS_FOR_A_DOUBLING
            if rounds.settle(tables, _FIRST_ROUNDS_BETWEEN << doublings):
                return

    queue.start(writer, *queue.buffers)
    writer.call(run, keys, masks, offsets, *queue.buffers)


def _patience(tile_counts: Sequence[int]) -> int:
    """Return the rounds after which a flood counts as winding.

    They would take it from corner to corner as many times as the table has axes.
    """
    return max(len(tile_counts) * sum(tile_counts), _LEAST_PATIENCE)


def _write_shortcut(
    writer: Writer, rise: int, keys: Buffer, masks: Buffer, offsets: Buffer, bounds: Buffer
) -> None:
    """Link the cells into trees, and carry the keys along them."""
    variant = (8 * keys.itemsize, rise)
    size = keys.size

    def launch(kernel: Kernel, *arguments: object) -> None:
        writer.launch(kernel, variant, blocks_for(size), *arguments, size)

    def carry(links: Buffer) -> None:
        length = 1
        while length < size:
            longer = Buffer.like(links)
            launch(_JUMP, links, longer, bounds, length)
            links = longer
            length *= _RADIX

    trees = Buffer(size, INT)
    launch(_READ, keys, bounds)
    launch(_LINK, masks, offsets, bounds, trees)
    if rise:
        # Steps enter a tree anywhere and go up to its root, before they go down its other branches.
        for _ in range(_CROSSINGS):
            launch(_CROSS, masks, offsets, bounds)
        carry(trees)
    carry(trees)
    launch(_WRITE, keys, bounds)
