"""Tiles in shared memory: their size, and a chain as stages on their table. See tiles.cuh."""

import functools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gpumorph.integers import ceil_div
from gpumorph.planning.axes import Axes, strides
from gpumorph.planning.filters.chains import Chain
from gpumorph.planning.gpu_work import SECTOR, WARP, Format, Work, fewest_blocks

MAX_STAGES, MAX_TAPS, RUN = 24, 512, 15  # as in chain.cu
_MAX_WARPS, _MOVED = 16, 8  # as in tiles.cuh
_MAX_SCANNED_STRIDE = 128  # Beyond it, the room for whole runs would crowd the tile out.
# A tile that uses less than this share of the sectors that it moves must be this much cheaper.
_FULL_ENOUGH = 0.77
_WASTEFUL = 1.25
_WIDTHS = (
    1,
    2,
    4,
    8,
    16,
    32,
    64,
    96,
    128,
    192,
    256,
    384,
    512,
    768,
    1024,
    2048,
    4096,
    8192,
)  # cells


class Tile(NamedTuple):
    axes: Axes
    format: Format
    ragged: bool  # whether some rows start in the middle of a word
    sizes: tuple[int, ...]  # along each axis but the last
    width: int  # elements of a row with results. In ragged rows the first word's only help.

    @property
    def hop(self) -> int:
        return self.width - self.ragged * self.format.word

    @property
    def low(self) -> int:
        """Where the table's rows start, from the tile's first pixel: at a whole word."""
        return self._wanted_low - self.shift

    @property
    def shift(self) -> int:
        """How far into a row of the table the first result's window starts."""
        return self._wanted_low % self.format.word

    @property
    def _wanted_low(self) -> int:
        return self.axes.lows[-1] * self.axes.channels - self.ragged * self.format.word

    @property
    def words(self) -> int:
        halo = self.axes.halos[-1] * self.axes.channels
        return ceil_div(self.shift + self.width + halo, self.format.word)

    @property
    def pitch(self) -> int:
        return ceil_div(self.words * self.format.word, self.format.cell)

    @property
    def extents(self) -> list[int]:
        return [size + halo for size, halo in zip(self.sizes, self.axes.halos, strict=False)]

    @property
    def counts(self) -> list[int]:
        """The number of tiles along each axis."""
        *lengths, last = self.axes.lengths
        along = last * self.axes.channels + self.ragged * (self.format.word - 1)
        return [
            ceil_div(n, size)
            for n, size in zip([*lengths, along], [*self.sizes, self.hop], strict=True)
        ]

    @property
    def blocks(self) -> int:
        *counts, along = self.counts
        return ceil_div(math.prod(counts), self.format.layers) * along

    @property
    def cells(self) -> int:
        return math.prod(self.extents) * self.pitch

    @property
    def outputs(self) -> int:
        return math.prod(self.sizes) * self.width // self.format.cell

    @property
    def holding(self) -> int:
        """The results that whole warps have room for."""
        return self.outputs + -self.outputs % (WARP * self.format.outputs)

    @property
    def strides(self) -> list[int]:
        """Of the table, in elements."""
        return strides([*self.extents, self.pitch * self.format.cell])

    def warps(self, folds: bool) -> int:
        """Enough to hold the results if it `folds` taps, and to have a few rounds of work each."""
        holding = self.holding // (WARP * self.format.outputs) * folds
        busy = self.cells // (WARP * 6 * self.format.batch)
        return min(max(holding, busy, 2), _MAX_WARPS)

    def shared_bytes(self, cells: int) -> int:
        """Return the room for a table of so many cells, and the lists of rows behind it."""
        layers = self.format.layers
        rows_in = math.prod(self.extents)
        rows_out = math.prod(self.sizes)
        lists = 8 * layers * (rows_in + rows_out) + 4 * rows_out + 20 * _MOVED
        return (cells + -cells % 4) * self.format.cell_bytes + lists

    def moving(self, warps: int) -> Work:
        """Count what it takes to read the image into tables, and to write their results."""
        form = self.format
        blocks = self.blocks
        group = _MOVED // form.layers
        rows_in = math.prod(self.extents)
        rows_out = math.prod(self.sizes)
        loads = _whole_warps(ceil_div(rows_in, group) * (self.words + self.ragged))
        stores = _whole_warps(ceil_div(rows_out, group) * self.hop // form.word)
        load, store = _MOVING[form.bits, self.ragged]
        lists = _whole_warps(rows_in * form.layers) * (40 + 50 * len(self.sizes))
        instructions = blocks * (warps * WARP * 110 + lists + loads * load + stores * store)
        return Work(instructions, self.traffic()[1])

    def traffic(self) -> tuple[float, float]:
        """Return the bytes that threads load and store, and those that move in whole sectors."""
        form = self.format
        halos = self.axes.halos
        size = math.prod(self.axes.lengths) * self.axes.channels * form.itemsize
        *counts, along = self.counts
        read = math.prod(
            1 + h / n * (c - 1) for h, n, c in zip(halos, self.axes.lengths, counts, strict=False)
        )
        # Each request wastes most of a sector, unless it starts at one.
        length = self.axes.lengths[-1] * self.axes.channels * form.itemsize
        row = self.hop * form.itemsize
        loaded = min(self.words * form.word * form.itemsize, length)
        request = WARP * form.word * form.itemsize
        wasted_in = (SECTOR - 4) * (1 + loaded / request)
        wasted_out = (SECTOR - 4) * (1 + row / request)
        even = length % SECTOR == 0 and (row % SECTOR == 0 or along == 1)
        if even and along == 1 and self.low % SECTOR == 0:
            wasted_in = 0
        moved = read * (loaded + wasted_in) * along + length + wasted_out * along * (not even)
        return (read * loaded * along + length) * size / length, moved * size / length


# Instructions for a thread to load eight words into a table, and to store eight.
_MOVING = {
    (1, False): (210, 170),
    (1, True): (400, 400),
    (8, False): (140, 130),
    (8, True): (260, 330),
    (16, False): (170, 150),
    (16, True): (290, 370),
    (32, False): (130, 110),
    (64, False): (190, 170),
}


def _whole_warps(threads: int) -> int:
    return threads + -threads % WARP


@functools.lru_cache(maxsize=512)
def choose(axes: Axes, bits: int, ragged: bool, room: int, extra: int = 0) -> Tile | None:
    """Return the tile with the least work, or None if none fits `room` bytes of shared memory.

    Each cell takes `extra` more bytes than its own.
    """
    form = Format.of(bits)

    sides = [min(halo + 1, 16) for halo in axes.halos]

    def price(tile: Tile) -> float:
        # A typical chain takes a few passes over the table, and has some taps.
        passes = tile.blocks * (tile.cells * 8 * sum(map(math.log, sides)) + tile.holding * 30)
        used, moved = tile.traffic()
        wasteful = _WASTEFUL if used < _FULL_ENOUGH * moved else 1
        return wasteful * (tile.moving(tile.warps(True)).price + Work(passes, 0, 0).price)

    # Two blocks at once hide each other's waits, so one takes it all only for a large halo.
    best = None
    for share in (room // 2 - 1024, room):
        rows = _single_rows(axes, form, ragged)
        tiles = [tile for row in rows if (tile := _tallest(row, share, extra))]
        tiles += [trimmed for tile in tiles for trimmed in _trimmed(tile)]
        best = min(tiles, key=price, default=best)
        if best and best.cells <= 2.5 * best.outputs:
            break
    return best


def _trimmed(tile: Tile) -> Iterator[Tile]:
    """Yield plane tiles whose last group of rows, or last warp of results, is full."""
    if len(tile.sizes) == 1:
        (rows,) = tile.sizes
        full = tile.outputs - tile.outputs % (WARP * tile.format.outputs)
        for fewer in {rows - rows % (_MOVED // tile.format.layers), full * rows // tile.outputs}:
            if 0 < fewer < rows:
                yield tile._replace(sizes=(fewer,))


def _single_rows(axes: Axes, form: Format, ragged: bool) -> Iterator[Tile]:
    """Yield tiles of one row in each width that is worth trying."""
    helping = ragged * form.word
    length = axes.lengths[-1] * axes.channels + max(helping - 1, 0)
    step = max(form.word, form.cell)
    for cells in _WIDTHS:
        most = cells * form.cell
        if most >= length + helping or cells >= WARP // form.cell * 1 + (form.bits == 1):
            # Equal tiles leave no sliver at the end. Whole warps in a row avoid bank conflicts.
            width = ceil_div(length, ceil_div(length, max(most - helping, 1))) + helping
            whole = WARP if width > WARP and most < length else step
            yield Tile(
                axes,
                form,
                ragged,
                (1,) * (len(axes.lengths) - 1),
                width + -width % max(whole, step),
            )
        if most >= length + helping:
            return


def _tallest(tile: Tile, room: int, extra: int) -> Tile | None:
    """Grow a tile along whichever axis wastes most, while it fits and enough blocks remain."""
    axes = tile.axes
    form = tile.format
    lengths = axes.lengths[:-1]
    halos = axes.halos[:-1]
    pitch = tile.pitch
    along = tile.counts[-1]
    tiles = form.layers * ceil_div(fewest_blocks(math.prod(axes.lengths) * axes.channels), along)
    rows = _MAX_WARPS * WARP * form.outputs * form.cell // tile.width
    # Behind the table lie a last warp's batch, or a scan's last runs and its totals.
    slack = WARP * form.batch + RUN * axes.channels
    per_row = pitch * (form.cell_bytes * (1 + 1 / RUN) + extra) + 8 * form.layers
    room -= slack * form.cell_bytes + 256

    def fits(sizes: list[int]) -> bool:
        outputs = math.prod(sizes)
        extended = math.prod(map(int.__add__, sizes, halos))
        return outputs <= rows and extended * per_row + outputs * 20 <= room

    counts = list(lengths)
    sizes = [1] * len(lengths)
    if not fits(sizes):
        return None
    growing = [axis for axis, length in enumerate(lengths) if length > 1]
    while growing:
        axis = max(growing, key=lambda a: ((halos[a] + 0.01) / sizes[a], a))
        others = math.prod(counts) // counts[axis]
        count = max(
            ceil_div(lengths[axis], sizes[axis] + 1 + sizes[axis] // 6), ceil_div(tiles, others), 1
        )
        grown = [*sizes[:axis], ceil_div(lengths[axis], count), *sizes[axis + 1 :]]
        if ceil_div(lengths[axis], grown[axis]) * others < tiles:
            grown[axis] -= 1
        if grown[axis] > sizes[axis] and fits(grown):
            sizes = grown
            counts[axis] = ceil_div(lengths[axis], grown[axis])
        else:
            growing.remove(axis)
    return tile._replace(sizes=tuple(sizes))


class TileStage(NamedTuple):
    """As in chain.cu: a few `offsets`, or the scan of a line, or neither; and then taps."""

    length: int  # of the line, or the number of offsets
    offsets: tuple[int, ...]  # of a scan, the first and the stride
    cells: int
    taps: list[int]


class Tiled(NamedTuple):
    """A whole chain in one launch."""

    tile: Tile
    stages: list[TileStage]
    totals: int  # where they start, in cells
    cells: int  # of the table with the room behind it
    warps: int
    work: Work


def lay_out(axes: Axes, bits: int, ragged: bool, room: int, chain: Chain) -> Tiled | None:
    """Return a chain as stages on a tile's table, or None if it does not fit."""
    tile = choose(axes, bits, ragged, room) if sum(len(s.taps) for s in chain) <= MAX_TAPS else None
    if tile is None:
        return None
    form = tile.format
    stages = _stages(tile, chain)
    if len(stages) > MAX_STAGES:
        return None

    # Going backward tells how much of each table is ever read.
    last_row = int(np.dot(np.subtract(tile.sizes, 1), tile.strides[:-1]))
    needed = last_row + tile.width
    size = tile.cells
    runs = 0
    instructions = 0.0
    folds = any(stage.taps for stage in stages)
    warps = tile.warps(folds)
    fetch = 4 if bits == 1 else 3 if bits == 64 else 2
    for number, (count, offsets, _, taps) in reversed(list(enumerate(stages))):
        needed = max(needed, last_row + tile.width + max(taps, default=0))
        cells = ceil_div(needed, form.cell)
        stages[number] = stages[number]._replace(cells=cells)
        if count > 4:
            reach = offsets[0] + (count - 1) * offsets[1]
            run = RUN * offsets[1]
            cells += -cells % run
            runs = max(runs, (cells + reach) // RUN + 1)
            instructions += _whole_warps(cells // RUN) * _scanning(count, offsets[1], fetch)
        else:
            reach = max(offsets, default=0)
            cells += -cells % (WARP * form.batch) * bool(count)
            instructions += bool(count) * cells * (count * (fetch + 0.25) + 20 / form.batch)
        needed += reach
        size = max(size, cells + reach // form.cell + 2)
        instructions += warps * WARP * 25
    if tile.shared_bytes(size + runs) > room:
        return None
    if folds:
        instructions += tile.holding * (
            14 + sum(len(s.taps) for s in stages) * (fetch + 6 / form.outputs)
        )
    moving = tile.moving(warps)
    work = moving._replace(instructions=moving.instructions + tile.blocks * instructions)
    return Tiled(tile, stages, size, size + runs, warps, work)


def _scanning(length: int, stride: int, fetch: int) -> float:
    """Count the instructions for one run."""
    middle = max(length - 1 - RUN, 0)
    whole, rest = divmod(middle, RUN) if middle >= 4 * RUN else (0, middle)
    per_cell = 2.5 * fetch + 1 + bool(whole) * fetch + (stride > 1) * (7 + bool(whole))
    return RUN * per_cell + 20 + (whole + rest) * (fetch + 1)


def _stages(tile: Tile, chain: Chain) -> list[TileStage]:
    steps = tile.axes.steps(tile.strides)
    shift = tile.shift
    stages = []
    for (step, length), taps in chain:
        stride = int(np.dot(step, steps))
        passes = [(len(each), tuple(n * stride for n in each)) for each in hops(length)]
        hopping = RUN * sum(2.25 * count + 2.5 for count, _ in passes)
        scannable = tile.format.bits > 1 and length >= RUN and stride <= _MAX_SCANNED_STRIDE
        if scannable and _scanning(length, stride, 2) < hopping:
            moved = shift * (stride == 1)  # In place, no other scan may leave its own lines.
            stages.append(TileStage(length, (moved, stride), 0, []))
            passes = []
            shift = shift - moved
        for count, offsets in passes:  # The first to read the table also moves it into place.
            stages.append(TileStage(count, tuple(offset + shift for offset in offsets), 0, []))
            shift = 0
        if length == 1:
            stages.append(TileStage(0, (), 0, []))
        stages[-1].taps.extend((taps @ steps + shift).tolist())
    if stages[-1].taps == [0] and not any(stage.taps for stage in stages[:-1]):
        stages[-1].taps.clear()  # The table is the result.
    return stages


def hops(length: int) -> Iterator[list[int]]:
    """Yield the passes that grow a run to `length`. Each joins at most four shifted copies."""
    span = 1
    while span < length:
        grown = min(4 * span, length)
        yield [*range(0, grown - span, span), grown - span]
        span = grown
