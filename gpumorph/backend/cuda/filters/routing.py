"""Which kernels a flat filter takes on the GPU, and how their threads divide the image.

A route is one way to filter: `Stencil`, `Tiled`, `Descent`, `Long` or `Table`. Each carries the
work that it is counted to take, and the cheapest wins. The bare numbers in those counts are
estimates of instructions; see `gpumorph.backend.cuda.work`.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from gpumorph.backend.cuda.filters import tile_layout
from gpumorph.backend.cuda.filters.tile_layout import Tiled
from gpumorph.backend.cuda.kernel import WARP
from gpumorph.backend.cuda.work import (
    SECTOR,
    Format,
    Target,
    Work,
    fewest_blocks,
    total,
)
from gpumorph.integers import ceil_div, round_up
from gpumorph.planning.axes import Axes
from gpumorph.planning.filters import chains, lines
from gpumorph.planning.filters.chains import Chain
from gpumorph.planning.filters.prices import Task
from gpumorph.planning.window import Window

# `routes` passes these two to van_herk.cu.
CELL = 16  # rows of a segment that one thread keeps in registers
MAX_CELLS = 16  # in a block

# `routes` passes this to stencil.cu. The first and the last lane of a warp only supply neighbours.
STORING_LANES = WARP - 2

# `routes` passes these two to fold.cu.
FOLDED_TAPS = 256  # in one launch
FOLDED_BATCH = 8  # words for each thread

# So many warps fill a large GPU. Beyond that, longer walks are better, since they save loads.
_ENOUGH_WARPS = 1024
# A small image needs only this many warps for each block that it needs.
_WARPS_FOR_A_BLOCK = 4
# The bounds on the planes that a stencil's warp walks through. It reads two more than it writes.
_FEWEST_PLANES = 8
_MOST_PLANES = 32
# The widths of a descent's strip that are tried, in words. The narrowest is one sector.
_STRIP_WIDTHS = (WARP, 16, 8)
# A descent's block takes more teams until it has this many cells, if enough blocks remain.
_ENOUGH_CELLS = 4
# The factors by which more bytes move than are used, where rows do not start at whole sectors.
_STENCIL_WASTE = 1.2
_DESCENT_WASTE = 1.25
# The bounds on a run's segments that are tried. With one segment, each row would be read twice.
_SEGMENTS = (2, 3, 4, 6, 8, 16)
# Instructions for a thread of a descent to take a cell in and to give one out, by the bits of a
# pixel and by whether the rows are ragged.
_DESCENDING = {
    (8, False): (300, 200),
    (8, True): (400, 330),
    (16, False): (360, 250),
    (16, True): (460, 380),
    (32, False): (250, 160),
    (64, False): (450, 330),
}
# By the bits of a pixel: instructions for a thread of a stencil to finish one row, for an element
# to be copied to or from a table, and for one tap on a word of a table.
_STENCIL_ROW = {1: 20, 8: 28, 16: 34, 32: 24, 64: 44}
_TABLE_COPY = {1: 7, 8: 9, 16: 20, 32: 28, 64: 28}
_TABLE_TAP = {1: 5.5, 8: 12, 16: 10, 32: 3.3, 64: 6.5}
# On a table, a line up to this long grows by folding shifted copies, and a longer line by a scan.
# A packed mask has no scan, so all of its lines grow by folding.
_LONGEST_HOPPED = 64

_ASSUMED = Target()


class Sweep(NamedTuple):
    """The image as (outer, length, inner), and a window along the middle axis."""

    outer: int
    length: int
    inner: int
    low: int
    window: int


class StencilCounts(NamedTuple):
    """How many warps a stencil has along each axis."""

    batch: int
    slabs: int  # through a volume
    bands: int  # down a plane
    strips: int  # along a row


class DescentBlock(NamedTuple):
    """The threads of a descent's block."""

    lanes: int  # words of a strip
    cells: int  # of a segment
    teams: int  # independent runs


class LongParts(NamedTuple):
    """The three running extremes that make up a long window."""

    between: "Route"  # over the blocks' minima
    start: "Route"
    end: "Route"


class Stencil(NamedTuple):
    """The box of 3 or the cross, in registers."""

    axes: Axes
    bits: int
    ragged: bool
    cross: bool
    planes: int  # that a warp walks through; 0 if the window lies in one
    counts: StencilCounts
    work: Work


class Descent(NamedTuple):
    """Van Herk's scans down the columns."""

    sweep: Sweep
    ragged: bool
    block: DescentBlock
    strips: int  # along a row
    runs: int  # of segments, down a plane
    segments: int  # in a run
    work: Work


class Long(NamedTuple):
    """A window as two short ones at its ends, and whole blocks between."""

    sweep: Sweep
    size: int  # of a block
    blocks: int
    parts: LongParts
    work: Work


class Fold(NamedTuple):
    """A pass over a table. If it `grows` it replaces the table, or else it adds to the result."""

    taps: list[int]
    size: int  # elements to write
    grows: bool


class Table(NamedTuple):
    """A chain on the whole extended image, in global memory."""

    axes: Axes
    bits: int
    before: list[int]  # the margin before the first pixel, along each axis
    extents: list[int]  # of the table
    passes: list["Fold | Route"]
    size: int  # elements, with the room that the passes need behind the table
    work: Work


Route = Stencil | Tiled | Descent | Long | Table


def price(route: list[Route]) -> float:
    """Return the price of some routes that run in turn."""
    return sum(leg.work.price for leg in route)


def choose(task: Task, chain: Chain, packed: bool, target: Target = _ASSUMED) -> list[Route]:
    """Return the cheapest routes, to run in turn, for a chain. An empty chain stands for a box."""
    axes = task.axes
    bits = 1 if packed else 8 * task.width
    options: list[list[Route]] = []

    stencil = None if packed else _stencil(task, target)
    if stencil is not None:
        options.append([stencil])

    if not chain:
        options += _boxes(task, target)
    else:
        tiled = tile_layout.lay_out(axes, bits, is_ragged(axes, bits, target), target.room, chain)
        if tiled is not None:
            options.append([tiled])
        # A table of the whole image is only tried if no tile fits, or the halo takes most of one.
        if tiled is None or tiled.tile.cells > 2 * tiled.tile.outputs:
            options.append([_table(axes, bits, chain, task.is_mask, target)])
    return min(options, key=price)


def is_ragged(axes: Axes, bits: int, target: Target) -> bool:
    """Tell whether some rows of the image start in the middle of a word."""
    return _are_ragged(axes.lengths[-1] * axes.channels, Format.of(bits).word, target)


def _are_ragged(row_length: int, word: int, target: Target) -> bool:
    return word > 1 and (not target.aligned or row_length % word != 0)


def band_rows(bits: int, deep: int) -> int:
    """Return the rows of results that a stencil's warp has registers for. A volume is `deep`."""
    if deep:
        return 8
    return 16 if bits == 64 else 24


def _stencil(task: Task, target: Target) -> Stencil | None:
    """Return the route in registers, or None unless the window is the box of 3 or the cross."""
    axes = task.axes
    window = task.window
    rank = sum(size > 1 for size in window.shape)
    batch = len(axes.lengths) - rank
    centred = axes.lows[batch:] == (-1,) * rank and axes.halos[batch:] == (2,) * rank
    if rank not in (2, 3) or not centred or any(axes.lows[:batch]) or axes.channels > 1:
        return None
    cross = window.mask is not None
    if cross:
        steps_from_centre = np.abs(np.indices((3,) * rank) - 1).sum(0)
        if not np.array_equal(window.dense().squeeze(), steps_from_centre <= 1):
            return None

    is_volume = rank == 3
    ragged = is_ragged(axes, 8 * task.width, target)
    word = Format.of(8 * task.width).word
    *leading, height, length = axes.lengths
    depth = leading.pop() if is_volume else 1
    images = math.prod(leading)

    bits = 1 if task.is_mask else 8 * task.width
    rows = band_rows(bits, is_volume)
    covered = length + word - 1 if ragged else length
    strips = ceil_div(covered, STORING_LANES * word)
    bands = ceil_div(height, rows)
    planes_for_enough_warps = images * depth * bands * strips // _ENOUGH_WARPS
    planes = min(max(planes_for_enough_warps, _FEWEST_PLANES), _MOST_PLANES)
    counts = StencilCounts(images, ceil_div(depth, planes), bands, strips)

    # A turn is one warp's work on one plane. In a volume, a warp also reads a plane at either end.
    turns = math.prod(counts)
    per_row = _STENCIL_ROW[bits]
    if ragged:
        per_row += 22
    if is_volume:
        turns *= min(planes, depth) + 2
        per_row += 4
    strip_bytes = min(WARP * word * task.width, length * task.width)
    read = turns * (rows + 2) * strip_bytes * _STENCIL_WASTE
    written = _STENCIL_WASTE * task.bytes
    work = Work(instructions=turns * WARP * (rows * per_row + 130), bytes=read + written)
    return Stencil(axes, bits, ragged, cross, planes if is_volume else 0, counts, work)


def _boxes(task: Task, target: Target) -> list[list[Route]]:
    """Return ways that take the first few axes one at a time, and the rest together."""
    shape = task.shape
    window = task.window
    bits = 8 * task.width
    spanned = [axis for axis in range(len(shape)) if window.low[axis] or window.shape[axis] != 1]
    if not spanned:  # The window is the origin alone, and one pass copies the image.
        copying = Sweep(outer=1, length=math.prod(shape), inner=1, low=0, window=1)
        return [[running(copying, bits, target)]]

    options: list[list[Route]] = []
    one_at_a_time: list[Route] = []
    for axis in spanned:
        if axis != spanned[-1]:
            rest = Window((0,) * axis + window.low[axis:], (1,) * axis + window.shape[axis:])
            together = _tiled_box(shape, rest, bits, target)
            if together is not None:
                options.append([*one_at_a_time, together])
        sweep = Sweep(
            outer=math.prod(shape[:axis]),
            length=shape[axis],
            inner=math.prod(shape[axis + 1 :]),
            low=window.low[axis],
            window=window.shape[axis],
        )
        one_at_a_time.append(running(sweep, bits, target))
    return [*options, one_at_a_time]


def _tiled_box(shape: tuple[int, ...], window: Window, bits: int, target: Target) -> Tiled | None:
    """Return a box as a chain on tiles, with its sides in the cheaper of two orders, if it fits."""
    axes = Axes.of(shape, window, bits // 8)
    sides = lines.of_box(window.shape)
    ragged = is_ragged(axes, bits, target)
    both_ways = (chains.of_lines(order, len(shape)) for order in (sides, sides[::-1]))
    options = [tile_layout.lay_out(axes, bits, ragged, target.room, chain) for chain in both_ways]
    return min(filter(None, options), key=lambda route: route.work.price, default=None)


@functools.lru_cache(maxsize=512)
def running(sweep: Sweep, bits: int, target: Target) -> Route:
    """Return the cheapest way to a running extreme along one axis."""
    window = Window((0, sweep.low, 0), (1, sweep.window, 1))
    shape = (sweep.outer, sweep.length, sweep.inner)
    options: list[Route | None] = [_tiled_box(shape, window, bits, target)]
    if 2 <= sweep.window <= CELL * MAX_CELLS + 1:
        options.append(_descent(sweep, bits, target))
    elif sweep.window > 2:
        options.append(_long(sweep, bits, target))
    return min(filter(None, options), key=lambda route: route.work.price)


def _descent(sweep: Sweep, bits: int, target: Target) -> Descent:
    """Return the descent that lacks the fewest blocks, then the fewest warps, then is cheapest."""
    form = Format.of(bits)
    ragged = _are_ragged(sweep.inner, form.word, target)
    words = ceil_div(sweep.inner + form.word - 1 if ragged else sweep.inner, form.word)
    segment_rows = sweep.window - 1
    all_segments = ceil_div(sweep.length, segment_rows)
    fewest = fewest_blocks(sweep.outer * sweep.length * sweep.inner)
    splits_sectors = sweep.inner * form.itemsize % SECTOR > 0

    # Narrower strips give more blocks. They stay whole sectors, and a block whole warps.
    needs_wide_strips = ragged or (splits_sectors and words >= WARP)
    strip_widths = (WARP,) if needs_wide_strips else _STRIP_WIDTHS
    run_lengths = {ceil_div(all_segments, ceil_div(all_segments, most)) for most in _SEGMENTS}

    options = []
    for lanes in strip_widths:
        cells_in_warp = WARP // lanes
        cells = ceil_div(segment_rows, CELL)
        if cells > 2:
            cells = round_up(cells, cells_in_warp)
        strips = ceil_div(words, lanes - 2 if ragged else lanes)

        for segments in run_lengths:
            runs = ceil_div(all_segments, segments)
            jobs = sweep.outer * strips * runs
            teams = ceil_div(cells_in_warp, cells)
            while teams * cells < _ENOUGH_CELLS and jobs >= 2 * teams * fewest:
                teams *= 2
            block = DescentBlock(lanes, cells, teams)

            work = _descent_work(sweep, form, ragged, block, strips, runs)
            if splits_sectors:
                work = work._replace(bytes=work.bytes * _DESCENT_WASTE)
            descent = Descent(sweep, ragged, block, strips, runs, segments, work)

            # By what factors the blocks and the warps are too few. Each is 1 if there are enough.
            lack_of_blocks = max(fewest * teams / jobs, 1)
            wanted_threads = min(_ENOUGH_WARPS, _WARPS_FOR_A_BLOCK * fewest) * WARP
            lack_of_warps = max(wanted_threads / (jobs * cells * lanes), 1)
            options.append((lack_of_blocks, lack_of_warps, work.price, descent))

    *_, best = min(options)
    return best


def _descent_work(
    sweep: Sweep, form: Format, ragged: bool, block: DescentBlock, strips: int, runs: int
) -> Work:
    """Count the work of a descent, as if its rows started at whole sectors."""
    load, store = _DESCENDING[form.bits, ragged]
    segment_rows = sweep.window - 1
    # A turn loads one segment. Each run takes one turn more than it has segments of results.
    turns = sweep.length / segment_rows + runs
    per_turn = load + 5 * block.cells + 30 * (WARP // block.lanes)
    per_lane = 120 * runs + turns * per_turn + (turns - runs) * store
    rows_moved = 2 * sweep.length + (runs - 1) * segment_rows
    return Work(
        instructions=sweep.outer * strips * block.cells * block.lanes * per_lane,
        bytes=sweep.outer * sweep.inner * form.itemsize * rows_moved,
    )


def _long(sweep: Sweep, bits: int, target: Target) -> Long:
    """Return the route for a window that is too long for a descent."""
    outer, length, inner, low, window = sweep
    size = CELL * MAX_CELLS // 2  # so that a descent can take the two blocks at either end
    blocks_between = window // size - 1
    blocks = ceil_div(length - 1, size) + blocks_between

    over_minima = Sweep(outer, blocks, inner, low=0, window=blocks_between)
    at_start = sweep._replace(window=2 * size)
    at_end = at_start._replace(low=low + window - 2 * size)
    parts = LongParts(
        between=running(over_minima, bits, target._replace(aligned=True)),
        start=running(at_start, bits, target),
        end=running(at_end, bits, target),
    )

    # One more launch finds the blocks' minima, and another joins the three parts.
    pixels = outer * length * inner
    read = outer * blocks * inner * size
    own = Work(
        instructions=25 * read + 150 * pixels, bytes=(read + 4 * pixels) * bits // 8, launches=2
    )
    return Long(sweep, size, blocks, parts, total(own, *(part.work for part in parts)))


def _table(axes: Axes, bits: int, chain: Chain, is_mask: bool, target: Target) -> Table:
    """Return the route that makes the whole extended image the chain's table."""
    form = Format.of(bits)
    lengths, lows, halos = axes.unfolded()
    shift = lows[-1] % form.word  # The table's rows start at a whole word of the image's.
    before = [-low for low in lows]
    before[-1] += shift
    extents = [length + halo for length, halo in zip(lengths, halos, strict=True)]
    extents[-1] = round_up(extents[-1] + shift, form.word)
    table_strides = [math.prod(extents[axis + 1 :]) for axis in range(len(extents))]
    steps = axes.steps(table_strides)

    # The elements from the table's start that are valid. Each line leaves fewer.
    valid = math.prod(extents)
    # The elements from the first result to the last.
    wanted = 1 + sum((n - 1) * stride for n, stride in zip(lengths, table_strides, strict=True))
    size = valid

    # One launch copies the image into the table, and another copies the results out.
    copied = valid + wanted
    works = [Work(copied * _TABLE_COPY[bits], copied * (form.itemsize + bits / 8), launches=2)]
    passes: list[Fold | Route] = []

    def add_fold(fold: Fold) -> None:
        passes.append(fold)
        works.append(_fold_work(fold, form, is_mask))

    for line, taps in chain:
        stride = int(np.dot(line.step, steps))
        if bits > 1 and line.length > _LONGEST_HOPPED:
            # In rows of `stride` elements, the line runs down the columns.
            rows = ceil_div(valid, stride)
            sweep = Sweep(outer=1, length=rows, inner=stride, low=0, window=line.length)
            scan = running(sweep, bits, target._replace(aligned=True))
            passes.append(scan)
            works.append(scan.work)
            size = max(size, rows * stride)
            valid -= (line.length - 1) * stride
        else:
            for offsets in tile_layout.hops(line.length):
                valid -= offsets[-1] * stride
                add_fold(Fold([offset * stride for offset in offsets], valid, grows=True))
        if len(taps):
            add_fold(Fold((taps @ steps + shift).tolist(), wanted, grows=False))

    # A fold's last warp takes a whole batch. Rounding and a shifted tap may each add a word.
    room_behind = (WARP * FOLDED_BATCH + 2) * _pixels_in_word(bits)
    return Table(axes, bits, before, extents, passes, size + room_behind, total(*works))


def _pixels_in_word(bits: int) -> int:
    """Return how many pixels share a word of a table in global memory."""
    return max(32 // bits, 1)


def _fold_work(fold: Fold, form: Format, is_mask: bool) -> Work:
    """Count the work of one pass over a table."""
    pixels_in_word = _pixels_in_word(form.bits)
    words = fold.size / pixels_in_word
    launches = ceil_div(len(fold.taps), FOLDED_TAPS)
    taps: float = len(fold.taps)
    if is_mask:  # A warp stops early once all of its results are decided.
        taps = min(taps, 64 + taps / 4)

    # A tap on packed pixels may straddle two words. Adding to the result reads it and writes it.
    requests_per_tap = 1.2 + (1 if pixels_in_word > 1 else 0)
    requests_per_launch = 1 if fold.grows else 2
    requests = taps * requests_per_tap + launches * requests_per_launch
    return Work(
        instructions=words * (taps * _TABLE_TAP[form.bits] + 8 * launches),
        bytes=words * requests * form.cell_bytes,
        launches=launches,
    )
