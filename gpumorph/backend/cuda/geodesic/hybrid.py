"""Reconstruction by a queue of tiles; hybrid.cu explains it."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gpumorph.arrays import MAX_RANK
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
from gpumorph.backend.cuda.work import Format
from gpumorph.integers import ceil_div
from gpumorph.planning.axes import strides
from gpumorph.planning.geodesic.steps import Reconstruct
from gpumorph.planning.grid import Grid
from gpumorph.planning.window import Window

_TILE_CELLS = 1024  # A tile grows until it has this many cells, or covers the image.
_MAX_NEIGHBOURS = 128
# Each sweep takes two neighbours, but one sweep in each direction of each axis may take fewer.
_MAX_SWEEPS = _MAX_NEIGHBOURS // 2 + 2 * MAX_RANK
_MAX_WARPS = 8192  # more than any GPU runs at once
_QUEUES = 3  # this round's, the next round's, and one that is being cleared
_EVERY_TILE = -1  # the turn of the first round, which needs no queue
_PLACE_BITS = 16  # A place is a cell's index in shared memory, and a pair holds two.
MASK_BITS = 32  # The floors are masks only where there are at most this many neighbours.


class _SweepValues(NamedTuple):
    """The values of a `Sweep` struct, which hybrid.cu describes."""

    first: int
    lines: int
    length: int
    step: int
    flows: bool
    offsets: list[int]
    bits: list[int]
    previous_bit: int


_UNSIGNED = np.dtype(np.uint32)
_AXIS = struct(stride=LONG, tiles=DIVISOR, extent=DIVISOR, **ints("size halo"))
_SWEEP = struct(
    **ints("first lines length step flows"),
    offsets=(INT, 2),
    bits=(_UNSIGNED, 2),
    previous_bit=_UNSIGNED,
)
_TILES = struct(
    words=DIVISOR,
    **ints("rank count rows pitch sweep_count pair_count rise"),
    axes=(_AXIS, MAX_RANK),
    sweeps=(_SWEEP, _MAX_SWEEPS),
)
_MODULE = Module(
    "geodesic/hybrid.cu",
    MASKED=(0, 1),
    MAX_SWEEPS=_MAX_SWEEPS,
    QUEUES=_QUEUES,
    PLACE_BITS=_PLACE_BITS,
)
_SETTLE = _MODULE.kernel(
    "settle",
    KEYS,  # keys
    KEYS,  # floors
    Pointer(4),  # starts
    Pointer(4),  # pairs
    Pointer(4),  # queues
    INT,  # turn
    _TILES,
)


def run(writer: Writer, step: Reconstruct, operands: list[Buffer], out: Buffer | None) -> Buffer:
    """Reconstruct by a queue of tiles, or by a queue of pixels if no tile suits the window."""
    tile = tile_for(step.shape, step.window, step.dtype.itemsize)
    if tile is None:
        return queue.run(writer, step, operands, out)
    field = Field(writer, step, operands[0], operands[1], tile)
    tiles = TileQueue(field.grid, tile, field.keys, field.floors)
    tiles.start(writer, *tiles.buffers)
    until_stable(writer, tiles.write_round, tiles.buffers, tiles.pending)
    return field.result(writer)


def tile_for(shape: tuple[int, ...], window: Window, width: int) -> tuple[int, ...] | None:
    """Return a tile's sizes for pixels of `width` bytes, or None if no tile suits the window."""
    word = Format.of(8 * width).word
    grid = Grid.of(shape, window, width, align=word)
    lengths = grid.lengths
    reach = np.abs(grid.cells).max(axis=0, initial=0).tolist()

    # Keep doubling the side that is shortest for the window's reach, so that the halo stays a small
    # share. The 0.01 makes sides without any reach grow in turn too.
    tile = [1] * (len(lengths) - 1) + [word]
    while math.prod(tile) < _TILE_CELLS:
        short = [axis for axis, length in enumerate(lengths) if tile[axis] < length]
        if not short:
            break
        growing = max(short, key=lambda axis: ((reach[axis] + 0.01) / tile[axis], axis))
        tile[growing] *= 2

    # A tile can queue only the tiles that it touches, so the window must reach no further.
    sides = zip(tile, reach, lengths, strict=True)
    if any(size < min(far, length) for size, far, length in sides):
        return None
    if _shared_bytes(_extents(tile, grid.before, word), width) > DEFAULT_SHARED_BYTES:
        return None
    if not 0 < len(grid.cells) <= _MAX_NEIGHBOURS:
        return None
    return tuple(tile)


def _extents(tile: Sequence[int], halos: Sequence[int], word: int) -> list[int]:
    """Return a tile's sizes in shared memory, with its halo."""
    extents = [size + 2 * halo for size, halo in zip(tile, halos, strict=True)]
    # Rows of an odd number of words start in different banks.
    odd_words = (extents[-1] // word) | 1
    return [*extents[:-1], odd_words * word]


def _shared_bytes(extents: Sequence[int], width: int) -> int:
    """Return the room for a tile's keys and floors."""
    return 2 * math.prod(extents) * width


class TileQueue:
    """The launches that lower some keys until they are stable: `start`, and then `Rounds`.

    With `rise`, the floors are masks of neighbours, and a key grows by that much with each step.
    """

    def __init__(
        self,
        grid: Grid,
        tile: tuple[int, ...],
        keys: Buffer,
        floors: Buffer,
        rise: int | None = None,
    ) -> None:
        bits = 8 * keys.itemsize
        word = Format.of(bits).word
        halos = grid.before
        extents = _extents(tile, halos, word)

        own = tuple(slice(halo, halo + size) for halo, size in zip(halos, tile, strict=True))
        places = np.arange(math.prod(extents)).reshape(extents)[own]  # of the tile's own cells
        pairs, pair_bits = _pairs(grid.cells, places, extents)
        sweeps, starts = _sweeps(grid.cells, places, extents)

        counts = [ceil_div(length, size) for length, size in zip(grid.lengths, tile, strict=True)]
        count = math.prod(counts)
        axes = zip(
            grid.strides, map(divisor, counts), map(divisor, extents), tile, halos, strict=True
        )
        self._tiles = pack(
            _TILES,
            words=divisor((tile[-1] + 2 * halos[-1]) // word),
            rank=len(tile),
            count=count,
            rows=math.prod(extents[:-1]),
            pitch=extents[-1],
            sweep_count=len(sweeps),
            pair_count=len(pairs),
            rise=rise or 0,
            axes=list(axes),
            sweeps=sweeps,
        )

        self._variant = (bits, int(rise is not None))
        self._blocks = min(count, _MAX_WARPS)
        self._shared = _shared_bytes(extents, keys.itemsize)

        queue_size = 1 + 2 * count  # its length, its tiles, and a flag for each tile
        queues = Buffer(_QUEUES * queue_size, INT)
        held_starts = Buffer.holding(np.array(starts, INT))
        # The last entry keeps the array from being empty.
        held_pairs = Buffer.holding(np.concatenate([pairs, pair_bits, [0]]).astype(_UNSIGNED))
        self.buffers = queues, keys, floors, held_starts, held_pairs
        self.pending = [turn * queue_size for turn in range(_QUEUES)]
        self.tile_counts = counts  # along each axis

    def start(self, writer: Writer, queues: Buffer, *tables: Buffer) -> None:
        """Empty the queues, and serve every tile. The arguments stand for `buffers`."""
        fill(writer, queues, 0)
        self.write_round(_EVERY_TILE, writer, queues, *tables)

    def write_round(self, turn: int, writer: Writer, queues: Buffer, *tables: Buffer) -> None:
        """Serve the queue of one turn. The arguments stand for `buffers`."""
        arguments = *tables, queues, turn, self._tiles
        writer.launch(
            _SETTLE, self._variant, self._blocks, *arguments, block=(WARP,), shared=self._shared
        )


def _pairs(
    neighbours: np.ndarray, places: np.ndarray, extents: list[int]
) -> tuple[np.ndarray, np.ndarray]:
    """Return the pairs of a cell of the tile and a cell of its halo that takes keys from it.

    The first array has both places of each pair in one number. The second has the pair's bit in
    the mask of the halo's cell.
    """
    in_halo = np.ones(math.prod(extents), bool)
    in_halo[places] = False

    # These have a row for each cell of the tile, and a column for each neighbour.
    givers = places.reshape(-1, 1)
    takers = givers - neighbours @ strides(extents)
    bits = np.broadcast_to(1 << (np.arange(len(neighbours)) % MASK_BITS), takers.shape)
    pairs = (givers << _PLACE_BITS) | takers
    crossing = in_halo[takers]
    return pairs[crossing], bits[crossing]


def _sweeps(
    neighbours: np.ndarray, places: np.ndarray, extents: list[int]
) -> tuple[list[_SweepValues], list[int]]:
    """Return sweeps that together look at all neighbours, and the places where their lines start.

    A sweep looks at neighbours that it has already passed: the previous cell of its line, and two
    others. It prefers those that no earlier sweep looks at.
    """
    sweeps = []
    starts: list[int] = []
    offsets = (neighbours @ strides(extents)).tolist()
    bit_of = {offset: 1 << (n % MASK_BITS) for n, offset in enumerate(offsets)}
    unseen = set(offsets)
    for direction in (1, -1):
        for axis, stride in enumerate(strides(extents)):
            step = direction * stride
            passed = [
                offset
                for offset, neighbour in zip(offsets, neighbours, strict=True)
                if neighbour[axis] * direction < 0
            ]
            flows = -step in passed
            others = [offset for offset in passed if offset != -step]
            others.sort(key=lambda offset: offset not in unseen)
            line_starts = places.take(0 if direction > 0 else -1, axis).ravel().tolist()

            needed = ceil_div(len(unseen.intersection(others)), 2)
            if flows:
                needed = max(needed, 1)
            for number in range(needed):
                two = others[2 * number : 2 * number + 2]
                two += [0] * (2 - len(two))  # An offset of 0 stands for no neighbour.
                sweep = _SweepValues(
                    first=len(starts),
                    lines=len(line_starts),
                    length=places.shape[axis],
                    step=step,
                    flows=flows,
                    offsets=two,
                    bits=[bit_of.get(offset, 0) for offset in two],
                    previous_bit=bit_of.get(-step, 0),
                )
                sweeps.append(sweep)
            unseen.difference_update(passed)
            starts += line_starts
    return sweeps, starts
