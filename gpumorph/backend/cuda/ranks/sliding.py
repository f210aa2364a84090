"""Quantiles of large windows; see sliding.cu. The tile and the teams are chosen by their price."""

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gpumorph.backend.cuda.kernel import (
    INT,
    KEYS,
    LONG,
    MAX_RESIDENT_BLOCKS,
    WARP,
    Module,
    Pointer,
    ints,
    longs,
    pack,
    struct,
)
from gpumorph.backend.cuda.program import Buffer, Writer
from gpumorph.backend.cuda.ranks.tiles import RANKING, Tiles, grown, table_cells
from gpumorph.integers import ceil_div, round_up
from gpumorph.planning.axes import Axes
from gpumorph.planning.ranks.quantile import Quantile

# The lanes that share a walk. A whole warp does so only where the tables lie in global memory.
_SHARED_TEAMS = (4, 8, 16)
_RESIDENT_THREADS = 512  # for which a multiprocessor must have room
_BLOCKS = (256, _RESIDENT_THREADS)  # threads
_DRIVER_BYTES = 1024  # of shared memory, which the driver takes for each block
_STEPS = (4, 8, 12, 16, 24, 32, 48, 64, 128, 256, 1024)  # of a walk
_ROUNDS_IN_GLOBAL_MEMORY = (1, 4, 16)  # walks that a team takes in one tile
_MOST_SCRATCH = 2**28  # bytes, unless one tile needs more

_DIGITS = 256  # of the radix sort
_QUAD_BYTES = 16
_QUAD_BITS = 8 * _QUAD_BYTES
_MARK_BITS = 2
_MOST_SHARED_CELLS = 2 ** (16 - _MARK_BITS)  # In shared memory, an entry has 16 bits.
_MOST_CELLS = 2**29 - 1  # The sort finds the bytes of a table's keys by 32-bit offsets.

# A lane's instructions, as the simulated device counts them
_TO_READ_A_CELL = 50
_TO_SORT_A_CELL = 60  # for each byte of its key
_TO_CHANGE_A_RANK = 12
_TO_TRACE = 85
# A guess at how much slower atomics are in global memory, for which no count can tell.
_GLOBAL_SLOWNESS = 4
# Tiles in global memory can be so large that a device has too few. Fewer than these cost as many.
_BUSY_BLOCKS = 64


class _Places(NamedTuple):
    """The values of the struct `Places`, which sliding.cu describes."""

    unsorted_keys: int
    order: int
    ranks: int
    sorted_keys: int
    end: int


_PLACES = struct(**longs(" ".join(_Places._fields)))
_WALK = struct(q=np.dtype(float), **ints("quads walks axis steps stride moves index"))
_MODULE = Module(
    "ranks/sliding.cu",
    TEAM=(*_SHARED_TEAMS, WARP),
    SHARED=lambda _, team: int(team in _SHARED_TEAMS),
    MARK_BITS=_MARK_BITS,
    MAX_THREADS=max(_BLOCKS),
    DIGITS=_DIGITS,
    QUAD_BITS=_QUAD_BITS,
)
_SLIDING = _MODULE.kernel(
    "quantile_sliding",
    KEYS,  # source
    KEYS,  # target
    Pointer(4),  # cells
    Pointer(8),  # moves
    Pointer(1, optional=True),  # scratch
    RANKING,
    _PLACES,
    _WALK,
)


class _Course(NamedTuple):
    """The axis along which a window walks, and the indices of its cells that enter and leave."""

    axis: int
    entering: np.ndarray
    leaving: np.ndarray

    @classmethod
    def cheapest(cls, step: Quantile, axes: Axes) -> "_Course":
        """Walk where the fewest cells enter, and along the earliest such axis."""
        faces = dict(zip(axes.places, step.faces, strict=True))
        if axes.channels > 1:  # Along the last axis, a step of one element changes the channel.
            cells = np.argwhere(step.window.dense())
            faces[len(axes.lengths) - 1] = cells, cells
        axis = min(faces, key=lambda axis: (len(faces[axis][0]), axis))
        return cls(axis, *faces[axis])


class _Layout(NamedTuple):
    """One way to share out an image."""

    team: int  # lanes
    threads: int  # in a block
    walk: list[int]  # the shape of one walk's results
    tile: list[int]  # the shape of a tile's results
    cells: int  # in a tile with its halo
    itemsize: int

    @property
    def is_shared(self) -> bool:
        """Whether the tables lie in shared memory."""
        return self.team in _SHARED_TEAMS

    @property
    def walks(self) -> int:
        """The walks in a tile."""
        return math.prod(self.tile) // math.prod(self.walk)

    @property
    def set_quads(self) -> int:
        """The size of one team's set of ranks, which is of whole pages."""
        return round_up(ceil_div(self.cells, _QUAD_BITS), self.team)

    @property
    def count_bytes(self) -> int:
        """The shared memory that the sort counts in."""
        return (self.threads // WARP * _DIGITS + _DIGITS // WARP) * INT.itemsize

    @property
    def places(self) -> _Places:
        entries = ceil_div(self.cells * (2 if self.is_shared else 4), _QUAD_BYTES)
        keys = ceil_div(self.cells * self.itemsize, _QUAD_BYTES)
        counts = ceil_div(self.count_bytes, _QUAD_BYTES)
        sets = self.threads // self.team * self.set_quads
        ranks = max(counts + keys + entries, sets)
        return _Places(counts, counts + keys, ranks, ranks + entries, ranks + entries + keys)

    @property
    def table_bytes(self) -> int:
        return self.places.end * _QUAD_BYTES

    def fits(self, room: int) -> bool:
        """Tell whether enough blocks fit a multiprocessor, where one block may have `room`."""
        blocks = _RESIDENT_THREADS // self.threads
        share = (room + _DRIVER_BYTES) // blocks - _DRIVER_BYTES
        return self.cells <= _MOST_SHARED_CELLS and self.table_bytes <= share

    def price(self, lengths: tuple[int, ...], area: int, moving: int) -> float:
        """Estimate the instructions of all lanes for a whole image."""
        sorting = self.cells * (_TO_READ_A_CELL + _TO_SORT_A_CELL * self.itemsize)
        starting = area * _TO_CHANGE_A_RANK
        stepping = 2 * round_up(moving, self.team) * _TO_CHANGE_A_RANK + self.team * _TO_TRACE
        walking = self.walks * starting + math.prod(self.tile) * stepping
        tiles = math.prod(map(ceil_div, lengths, self.tile))
        weight = tiles if self.is_shared else _GLOBAL_SLOWNESS * max(tiles, _BUSY_BLOCKS)
        return weight * (sorting + walking)


def _layouts(axes: Axes, axis: int, itemsize: int, room: int) -> Iterator[_Layout]:
    """Yield the layouts worth pricing for walks along an axis."""
    lengths, _, halos = axes.unfolded()
    all_steps = sorted({min(steps, lengths[axis]) for steps in _STEPS})

    def layout(team: int, threads: int, steps: int, rounds: int = 1) -> _Layout:
        walk = [steps if other == axis else 1 for other in range(len(lengths))]
        tile = grown(walk, rounds * threads // team, lengths, halos)
        cells = table_cells(tile, halos)
        return _Layout(team, threads, walk, tile, cells, itemsize)

    for team, threads in itertools.product(_SHARED_TEAMS, _BLOCKS):
        growing = (layout(team, threads, steps) for steps in all_steps)
        yield from itertools.takewhile(lambda layout: layout.fits(room), growing)

    smallest, *larger = (
        layout(WARP, min(_BLOCKS), steps, rounds)
        for steps, rounds in itertools.product(all_steps, _ROUNDS_IN_GLOBAL_MEMORY)
    )
    yield smallest
    yield from (layout for layout in larger if layout.table_bytes <= _MOST_SCRATCH)


def _cheapest(step: Quantile, axes: Axes, course: _Course, room: int) -> tuple[float, _Layout]:
    """Return the least price for the whole image, and its layout."""
    lengths, _, _ = axes.unfolded()
    return min(
        (layout.price(lengths, step.window.area, len(course.entering)), layout)
        for layout in _layouts(axes, course.axis, step.dtype.itemsize, room)
    )


def instructions(step: Quantile, axes: Axes, room: int) -> float:
    """Estimate the instructions for one pixel."""
    course = _Course.cheapest(step, axes)
    price, _ = _cheapest(step, axes, course, room)
    return price / math.prod(step.shape)


def launch(writer: Writer, step: Quantile, axes: Axes, image: Buffer, out: Buffer) -> None:
    """Launch the kernel that slides the window over a sorted tile."""
    course = _Course.cheapest(step, axes)
    shared_room = writer.target(image).room
    _, layout = _cheapest(step, axes, course, shared_room)
    if layout.cells > _MOST_CELLS:
        raise ValueError(
            "on a GPU, a rank filter's window must span fewer than 2**29 elements with all their "
            f"channels, but this one needs {layout.cells:,}; filter fewer channels at a time"
        )
    tiles = Tiles(step, axes, layout.tile, layout.walk)

    stride = tiles.strides[course.axis]
    cells = np.argwhere(step.window.dense()) @ tiles.steps
    moves = np.stack([course.leaving @ tiles.steps - stride, course.entering @ tiles.steps], axis=1)
    # The lanes that have no move left remove a cell and insert it again, which changes nothing.
    moves = np.pad(moves, ((0, -len(moves) % layout.team), (0, 0)))
    walk = pack(
        _WALK,
        q=step.q,
        quads=layout.set_quads,
        walks=layout.walks,
        axis=course.axis,
        steps=layout.walk[course.axis],
        stride=stride,
        moves=len(moves),
        index=step.index(len(cells)),
    )

    if layout.is_shared:
        blocks = tiles.count
        scratch = None
    else:
        blocks = max(min(tiles.count, MAX_RESIDENT_BLOCKS, _MOST_SCRATCH // layout.table_bytes), 1)
        scratch = Buffer(blocks * layout.table_bytes, np.uint8)
    writer.launch(
        _SLIDING,
        (tiles.bits, layout.team),
        blocks,
        image,
        out,
        Buffer.holding(cells.astype(INT)),
        Buffer.holding(moves.astype(INT).view(LONG)),
        scratch,
        tiles.ranking,
        pack(_PLACES, **layout.places._asdict()),
        walk,
        block=(layout.threads,),
        shared=layout.table_bytes if layout.is_shared else layout.count_bytes,
    )
