"""Tiles in shared memory: their size, and a chain as stages on their table. See tiles.cuh.

A block copies a tile and its halo into a table, runs the stages there, and writes the results.
`Format` explains words, cells and layers. The bare numbers in the counts of work are estimates of
instructions; see `gpumorph.backend.cuda.work`.
"""

import functools
import math
import operator
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gpumorph.backend.cuda.kernel import WARP
from gpumorph.backend.cuda.work import SECTOR, Format, Work, fewest_blocks
from gpumorph.integers import ceil_div, round_up
from gpumorph.planning.axes import Axes, strides
from gpumorph.planning.filters.chains import Chain

# `tiles` passes these five to chain.cu.
MAX_STAGES = 24
MAX_TAPS = 512
RUN = 15  # cells that a thread scans
MAX_OFFSETS = 4  # shifted copies of the table that one stage can join
FEWEST_WHOLE_RUNS = 4  # in the middle of a window, for a scan to total each run in advance

# `tiles` passes these two to tiles.cuh.
MAX_WARPS = 16  # in a block
MOVED = 8  # words that a thread loads or stores together

LIST_ALIGNMENT = 4  # in cells, so that the lists of rows start at a multiple of 16 bytes
# Each row that is read or written has its start in the image listed, for each layer. Each row of
# results also has its place in the table listed.
_START_BYTES = 8
_PLACE_BYTES = 4
_MOST_BYTES_FOR_A_RESULT_ROW = 2 * _START_BYTES + _PLACE_BYTES  # with two layers
# The two lists of starts and the list of places are each filled up to whole groups of rows.
_LIST_PADDING_BYTES = MOVED * (2 * _START_BYTES + _PLACE_BYTES)
# A growing tile leaves this much for that padding, and for rounding up the table.
_SPARE_BYTES = 256
# CUDA itself takes this much shared memory for each block.
RESERVED_BYTES = 1024

_FEWEST_WARPS = 2  # in a block
# Beyond the warps that hold results, a block has only those with this many rounds of work each.
_BUSY_ROUNDS = 6
# A request that does not start at a sector is counted to move this many bytes in vain.
_WASTED_BYTES = SECTOR - 4
# In choosing a tile, a longer side of the window is priced like a side of this length.
_LONGEST_PRICED_SIDE = 16

# With a longer stride, the room for a scan's whole runs would crowd the tile out.
_MAX_SCANNED_STRIDE = 128
# A tile whose table has more cells than this for each result may take all the shared memory.
_MAX_READS = 2.5
# Added to each axis's halo, so that axes without a halo still grow in turn.
_LEAST_WASTE = 0.01
# A tile that uses less than this share of the sectors that it moves must be this much cheaper.
_FULL_ENOUGH = 0.77
_WASTEFUL = 1.25
# The bounds on a tile's width that are tried, in cells.
_WIDTHS = (1, 2, 4, 8, 16, 32, 64, 96, 128, 192, 256, 384, 512, 768, 1024, 2048, 4096, 8192)


class Tile(NamedTuple):
    """The part of the image for which one block gives results, and the layout of its table."""

    axes: Axes
    format: Format
    ragged: bool  # whether some rows start in the middle of a word
    sizes: tuple[int, ...]  # along each axis but the last
    # Elements of a row with results. In ragged rows, the results of the first word are not stored.
    # They only help to put together the words that are.
    width: int
    padding: int = 0  # further elements in a row of the table, in whole words

    @property
    def _helping(self) -> int:
        """The elements at the start of a row whose results are not stored."""
        return self.format.word if self.ragged else 0

    @property
    def hop(self) -> int:
        """The elements from the start of one tile to the start of the next along a row."""
        return self.width - self._helping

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
        """Where the first result's window starts, from the tile's first pixel."""
        return self.axes.lows[-1] * self.axes.channels - self._helping

    @property
    def words(self) -> int:
        """The words of the image in a row of the table."""
        halo = self.axes.halos[-1] * self.axes.channels
        return ceil_div(self.shift + self.width + halo + self.padding, self.format.word)

    @property
    def pitch(self) -> int:
        """The cells in a row of the table."""
        return ceil_div(self.words * self.format.word, self.format.cell)

    @property
    def extents(self) -> list[int]:
        """The table's size along each axis but the last."""
        return [size + halo for size, halo in zip(self.sizes, self.axes.halos, strict=False)]

    @property
    def counts(self) -> list[int]:
        """The number of tiles along each axis."""
        *lengths, last = self.axes.lengths
        row = last * self.axes.channels
        if self.ragged:
            row += self.format.word - 1
        counts = [ceil_div(length, size) for length, size in zip(lengths, self.sizes, strict=True)]
        return [*counts, ceil_div(row, self.hop)]

    @property
    def blocks(self) -> int:
        """The number of blocks. Each takes one tile for each layer of its table."""
        *counts, along = self.counts
        return ceil_div(math.prod(counts), self.format.layers) * along

    @property
    def cells(self) -> int:
        """The cells in the table."""
        return math.prod(self.extents) * self.pitch

    @property
    def outputs(self) -> int:
        """The cells with results."""
        return math.prod(self.sizes) * self.width // self.format.cell

    @property
    def holding(self) -> int:
        """The cells with results, rounded up to what whole warps hold in their registers."""
        return round_up(self.outputs, WARP * self.format.outputs)

    @property
    def strides(self) -> list[int]:
        """Of the table, in elements."""
        return strides([*self.extents, self.pitch * self.format.cell])

    def warps(self, folds: bool) -> int:
        """Return the warps of a block.

        There are enough to hold the results if the chain `folds` taps, and beyond that only as many
        as have a few rounds of work each.
        """
        to_hold = self.holding // (WARP * self.format.outputs) if folds else 0
        kept_busy = self.cells // (WARP * _BUSY_ROUNDS * self.format.batch)
        return min(max(to_hold, kept_busy, _FEWEST_WARPS), MAX_WARPS)

    def shared_bytes(self, cells: int) -> int:
        """Return the room for a table of so many cells, and the lists of rows behind it."""
        layers = self.format.layers
        rows_in = math.prod(self.extents)
        rows_out = math.prod(self.sizes)
        starts = _START_BYTES * layers * (rows_in + rows_out)
        lists = starts + _PLACE_BYTES * rows_out + _LIST_PADDING_BYTES
        return round_up(cells, LIST_ALIGNMENT) * self.format.cell_bytes + lists

    def moving(self, warps: int) -> Work:
        """Count what it takes to read the image into tables, and to write their results."""
        form = self.format
        rows_in = math.prod(self.extents)
        rows_out = math.prod(self.sizes)
        rows_in_group = MOVED // form.layers
        words_in = self.words + 1 if self.ragged else self.words

        loads = _whole_warps(ceil_div(rows_in, rows_in_group) * words_in)
        stores = _whole_warps(ceil_div(rows_out, rows_in_group) * self.hop // form.word)
        per_load, per_store = _MOVING[form.bits, self.ragged]
        listing = _whole_warps(rows_in * form.layers) * (40 + 50 * len(self.sizes))
        per_block = warps * WARP * 110 + listing + loads * per_load + stores * per_store
        _, moved = self.traffic()
        return Work(instructions=self.blocks * per_block, bytes=moved)

    def traffic(self) -> tuple[float, float]:
        """Return the bytes that threads load and store, and those that move in whole sectors."""
        form = self.format
        axes = self.axes
        image_bytes = math.prod(axes.lengths) * axes.channels * form.itemsize
        row_bytes = axes.lengths[-1] * axes.channels * form.itemsize
        *counts, along = self.counts

        # How often a row of the image is read on average, since the halos overlap.
        reads = math.prod(
            1 + halo / length * (count - 1)
            for halo, length, count in zip(axes.halos, axes.lengths, counts, strict=False)
        )
        # The bytes that one tile loads and stores of one row.
        loaded = min(self.words * form.word * form.itemsize, row_bytes)
        stored = self.hop * form.itemsize

        # Each request of a warp wastes most of a sector, unless it starts at one.
        request = WARP * form.word * form.itemsize
        stores_align = row_bytes % SECTOR == 0 and (stored % SECTOR == 0 or along == 1)
        loads_align = stores_align and along == 1 and self.low % SECTOR == 0
        wasted_in = 0 if loads_align else _WASTED_BYTES * (1 + loaded / request)
        wasted_out = 0 if stores_align else _WASTED_BYTES * (1 + stored / request)

        used_per_row = reads * loaded * along + row_bytes
        moved_per_row = reads * (loaded + wasted_in) * along + row_bytes + wasted_out * along
        return used_per_row * image_bytes / row_bytes, moved_per_row * image_bytes / row_bytes


# Instructions for a thread to load MOVED words into a table and to store as many, by the bits of a
# pixel and by whether the rows are ragged.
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
# Instructions to fetch a cell from a table into a minimum, by the bits of a pixel.
_FETCHING = {1: 4, 8: 2, 16: 2, 32: 2, 64: 3}


def _whole_warps(threads: int) -> int:
    return round_up(threads, WARP)


@functools.lru_cache(maxsize=512)
def choose(axes: Axes, bits: int, ragged: bool, room: int, extra: int = 0) -> Tile | None:
    """Return the tile with the least work, or None if none fits `room` bytes of shared memory.

    Each cell takes `extra` more bytes than its own.
    """
    form = Format.of(bits)
    sides = [min(halo + 1, _LONGEST_PRICED_SIDE) for halo in axes.halos]

    def price(tile: Tile) -> float:
        # A typical chain takes a few passes over the table, and has some taps.
        per_block = tile.cells * 8 * sum(map(math.log, sides)) + tile.holding * 30
        chain = Work(instructions=tile.blocks * per_block, bytes=0, launches=0)
        used, moved = tile.traffic()
        penalty = _WASTEFUL if used < _FULL_ENOUGH * moved else 1
        return penalty * (tile.moving(tile.warps(folds=True)).price + chain.price)

    # Two blocks at once hide each other's waits. So a block takes all the shared memory only if
    # half of it would leave too little beside the halo.
    best = None
    for share in (room // 2 - RESERVED_BYTES, room):
        grown = [_tallest(row, share, extra) for row in _single_rows(axes, form, ragged)]
        tiles = [tile for tile in grown if tile is not None]
        tiles += [trimmed for tile in tiles for trimmed in _trimmed(tile)]
        best = min(tiles, key=price, default=best)
        if best is not None and best.cells <= _MAX_READS * best.outputs:
            break
    return best


def _trimmed(tile: Tile) -> Iterator[Tile]:
    """Yield lower copies of a plane tile, whose last group of rows or warp of results is full."""
    if len(tile.sizes) != 1:
        return
    (rows,) = tile.sizes
    in_full_groups = rows - rows % (MOVED // tile.format.layers)
    outputs_of_full_warps = tile.outputs - tile.outputs % (WARP * tile.format.outputs)
    in_full_warps = outputs_of_full_warps * rows // tile.outputs
    for fewer in {in_full_groups, in_full_warps}:
        if 0 < fewer < rows:
            yield tile._replace(sizes=(fewer,))


def _single_rows(axes: Axes, form: Format, ragged: bool) -> Iterator[Tile]:
    """Yield tiles of one row in each width that is worth trying."""
    helping = form.word if ragged else 0
    length = axes.lengths[-1] * axes.channels + max(helping - 1, 0)
    one_row = (1,) * (len(axes.lengths) - 1)
    step = max(form.word, form.cell)
    # A tile narrower than this many cells is only tried if it takes the whole row.
    fewest_cells = 2 if form.bits == 1 else WARP

    for cells in _WIDTHS:
        most = cells * form.cell
        takes_whole_row = most >= length + helping
        if takes_whole_row or cells >= fewest_cells:
            # Equal tiles leave no sliver at the end.
            count = ceil_div(length, max(most - helping, 1))
            width = ceil_div(length, count) + helping
            # Whole warps in a row avoid bank conflicts.
            multiple = max(WARP, step) if width > WARP and most < length else step
            yield Tile(axes, form, ragged, one_row, round_up(width, multiple))
        if takes_whole_row:
            return


def _tallest(tile: Tile, room: int, extra: int) -> Tile | None:
    """Grow a tile along whichever axis wastes most, while it fits and enough blocks remain."""
    axes = tile.axes
    form = tile.format
    lengths = axes.lengths[:-1]
    halos = axes.halos[:-1]

    # The axes before the last must be cut into this many tiles, for there to be enough blocks.
    blocks = fewest_blocks(math.prod(axes.lengths) * axes.channels)
    fewest_tiles = form.layers * ceil_div(blocks, tile.counts[-1])
    # A block's threads can hold the results of this many rows.
    most_rows = MAX_WARPS * WARP * form.outputs * form.cell // tile.width
    # Behind the table lie a last warp's batch, or a scan's last runs.
    slack = WARP * form.batch + RUN * axes.channels
    # A scan also keeps a total for each run of a row.
    row_bytes = tile.pitch * (form.cell_bytes * (1 + 1 / RUN) + extra) + _START_BYTES * form.layers
    room -= slack * form.cell_bytes + _SPARE_BYTES

    def fits(sizes: list[int]) -> bool:
        rows_out = math.prod(sizes)
        rows_in = math.prod(map(operator.add, sizes, halos))
        needed = rows_in * row_bytes + rows_out * _MOST_BYTES_FOR_A_RESULT_ROW
        return rows_out <= most_rows and needed <= room

    sizes = [1] * len(lengths)
    counts = list(lengths)
    if not fits(sizes):
        return None

    growing = [axis for axis, length in enumerate(lengths) if length > 1]
    while growing:
        axis = max(growing, key=lambda a: ((halos[a] + _LEAST_WASTE) / sizes[a], a))
        length = lengths[axis]
        other_tiles = math.prod(counts) // counts[axis]

        # Grow by about a sixth, to a size that cuts the axis into equal tiles, and enough of them.
        aim = sizes[axis] + 1 + sizes[axis] // 6
        count = max(ceil_div(length, aim), ceil_div(fewest_tiles, other_tiles), 1)
        size = ceil_div(length, count)
        if ceil_div(length, size) * other_tiles < fewest_tiles:
            size -= 1

        grown = [*sizes[:axis], size, *sizes[axis + 1 :]]
        if size > sizes[axis] and fits(grown):
            sizes = grown
            counts[axis] = ceil_div(length, size)
        else:
            growing.remove(axis)
    return tile._replace(sizes=tuple(sizes))


class TileStage(NamedTuple):
    """A stage as chain.cu takes it: a change to the table, and then taps.

    The change is the minimum over a few `offsets`, or the scan of a line, or nothing.
    """

    length: int  # the number of offsets, or of a scan the line's length
    offsets: tuple[int, ...]  # of a scan, the first offset and the stride
    cells: int  # of the table that are read afterwards
    taps: list[int]

    @property
    def is_scan(self) -> bool:
        return self.length > MAX_OFFSETS


class Tiled(NamedTuple):
    """A whole chain in one launch."""

    tile: Tile
    stages: list[TileStage]
    totals: int  # where the totals of a scan's runs start in shared memory, in cells
    cells: int  # of the table with the room behind it
    warps: int
    work: Work


def lay_out(axes: Axes, bits: int, ragged: bool, room: int, chain: Chain) -> Tiled | None:
    """Return a chain as stages on a tile's table, or None if it does not fit."""
    if sum(len(stage.taps) for stage in chain) > MAX_TAPS:
        return None
    tile = choose(axes, bits, ragged, room)
    if tile is None:
        return None
    stages = _stages(tile, chain)
    if len(stages) > MAX_STAGES:
        return None

    form = tile.format
    taps = sum(len(stage.taps) for stage in stages)
    warps = tile.warps(folds=taps > 0)
    fetch = _FETCHING[bits]
    last_row = int(np.dot(np.subtract(tile.sizes, 1), tile.strides[:-1]))
    results_end = last_row + tile.width

    # Going backward tells how much of each table is ever read.
    needed = results_end  # elements
    table_cells = tile.cells
    total_cells = 0  # for the totals of a scan's runs
    instructions = 0.0  # of one block
    for number in reversed(range(len(stages))):
        stage = stages[number]
        needed = max(needed, results_end + max(stage.taps, default=0))
        cells = ceil_div(needed, form.cell)
        stages[number] = stage._replace(cells=cells)

        reach = 0
        if stage.is_scan:
            first, stride = stage.offsets
            reach = first + (stage.length - 1) * stride
            cells = round_up(cells, RUN * stride)
            total_cells = max(total_cells, (cells + reach) // RUN + 1)
            instructions += _whole_warps(cells // RUN) * _scanning(stage.length, stride, fetch)
        elif stage.offsets:
            reach = max(stage.offsets)
            cells = round_up(cells, WARP * form.batch)
            instructions += cells * (stage.length * (fetch + 0.25) + 20 / form.batch)
        needed += reach
        table_cells = max(table_cells, cells + reach // form.cell + 2)
        instructions += warps * WARP * 25

    all_cells = table_cells + total_cells
    if tile.shared_bytes(all_cells) > room:
        return None

    if taps:
        instructions += tile.holding * (14 + taps * (fetch + 6 / form.outputs))
    moving = tile.moving(warps)
    work = moving._replace(instructions=moving.instructions + tile.blocks * instructions)
    return Tiled(tile, stages, totals=table_cells, cells=all_cells, warps=warps, work=work)


def _scanning(length: int, stride: int, fetch: int) -> float:
    """Count the instructions with which a thread scans one run, for a line of this length."""
    # All windows from a run share a middle. A long middle is read from the totals of whole runs.
    middle = max(length - 1 - RUN, 0)
    whole_runs = middle // RUN if middle >= FEWEST_WHOLE_RUNS * RUN else 0
    rest = middle - whole_runs * RUN

    per_cell = 2.5 * fetch + 1
    if whole_runs:
        per_cell += fetch
    if stride > 1:
        per_cell += 8 if whole_runs else 7
    return RUN * per_cell + 20 + (whole_runs + rest) * (fetch + 1)


def _stages(tile: Tile, chain: Chain) -> list[TileStage]:
    """Translate a chain to offsets in a tile's table. `lay_out` fills in each stage's cells."""
    steps = tile.axes.steps(tile.strides)
    # How far the table still lies from its place. The first stage that can also moves it there.
    shift = tile.shift
    stages = []
    for (step, length), taps in chain:
        stride = int(np.dot(step, steps))
        passes = list(hops(length))
        by_hops = RUN * sum(2.25 * len(offsets) + 2.5 for offsets in passes)
        scannable = tile.format.bits > 1 and length >= RUN and stride <= _MAX_SCANNED_STRIDE

        if length == 1:
            stages.append(TileStage(length=0, offsets=(), cells=0, taps=[]))
        elif scannable and _scanning(length, stride, fetch=2) < by_hops:
            # A scan works in place and may not leave its own lines. So only a scan of adjacent
            # cells can move the table.
            first = shift if stride == 1 else 0
            stages.append(TileStage(length, (first, stride), cells=0, taps=[]))
            shift -= first
        else:
            for offsets in passes:
                in_table = tuple(offset * stride + shift for offset in offsets)
                stages.append(TileStage(len(offsets), in_table, cells=0, taps=[]))
                shift = 0
        stages[-1].taps.extend((taps @ steps + shift).tolist())

    if stages[-1].taps == [0] and not any(stage.taps for stage in stages[:-1]):
        stages[-1].taps.clear()  # The table is the result.
    return stages


def hops(length: int) -> Iterator[list[int]]:
    """Yield the passes that grow a line to `length`. Each joins up to MAX_OFFSETS copies."""
    span = 1
    while span < length:
        grown = min(MAX_OFFSETS * span, length)
        yield [*range(0, grown - span, span), grown - span]
        span = grown
