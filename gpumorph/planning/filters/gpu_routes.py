"""Which kernels a flat filter takes on the GPU, and how their threads divide the image."""

import functools
import math
from typing import NamedTuple

import numpy as np

from gpumorph.integers import ceil_div
from gpumorph.planning.axes import Axes
from gpumorph.planning.filters import chains, gpu_tiles, lines
from gpumorph.planning.filters.chains import Chain
from gpumorph.planning.filters.costs import Task
from gpumorph.planning.filters.gpu_tiles import Tiled
from gpumorph.planning.gpu_work import (
    SECTOR,
    WARP,
    Format,
    Target,
    Work,
    fewest_blocks,
    total,
)
from gpumorph.planning.window import Window

_CELL, _MAX_CELLS = 16, 16  # as in van_herk.cu
FOLDED_TAPS, FOLDED_BATCH = 256, 8  # as in fold.cu
_ENOUGH_WARPS = 1024  # to fill a large GPU; beyond that, longer walks save loads
_SEGMENTS = (2, 3, 4, 6, 8, 16)  # in a run. With one, each row would be read twice.
# Instructions for a thread of a descent to take a cell in, and to give one out.
_DESCENDING = {
    (8, False): (300, 200),
    (8, True): (400, 330),
    (16, False): (360, 250),
    (16, True): (460, 380),
    (32, False): (250, 160),
    (64, False): (450, 330),
}
_LONGEST_HOPPED = 64  # of the lines on a table


_ASSUMED = Target()


class Sweep(NamedTuple):
    """The image as (outer, length, inner), and a window along the middle axis."""

    outer: int
    length: int
    inner: int
    low: int
    window: int


class Stencil(NamedTuple):
    """The box of 3 or the cross, in registers."""

    axes: Axes
    bits: int
    ragged: bool
    cross: bool
    planes: int  # that a warp walks through; 0 if the window lies in one
    counts: tuple[int, int, int, int]  # of the warps: batch, slabs, bands and strips
    work: Work


class Descent(NamedTuple):
    """Van Herk's scans down the columns."""

    sweep: Sweep
    ragged: bool
    block: tuple[int, int, int]  # words of a strip, cells of a segment, and independent runs
    strips: int
    runs: int
    segments: int  # in a run
    work: Work


class Long(NamedTuple):
    """A window as two short ones at its ends, and whole blocks between."""

    sweep: Sweep
    size: int  # of a block
    blocks: int
    parts: tuple["Route", "Route", "Route"]  # over the blocks' minima, the start and the end
    work: Work


class Fold(NamedTuple):
    """A pass over a table. One that `grows` replaces it, and another adds to the result."""

    taps: list[int]
    size: int  # elements to write
    grows: bool


class Table(NamedTuple):
    """A chain on the whole extended image, in global memory."""

    axes: Axes
    bits: int
    before: list[int]
    extents: list[int]
    passes: list["Fold | Route"]
    size: int  # elements, with the room that the passes need behind the table
    work: Work


Route = Stencil | Tiled | Descent | Long | Table


def price(route: list[Route]) -> float:
    return sum(leg.work.price for leg in route)


def choose(task: Task, chain: Chain, packed: bool, target: Target = _ASSUMED) -> list[Route]:
    """Return the cheapest way for a chain, or for a box with none, as legs that run in turn."""
    axes = task.axes
    bits = 1 if packed else 8 * task.width
    options: list[list[Route]] = []
    if not packed and (small := _stencil(task, target)):
        options.append([small])
    if not chain:
        options += _boxes(task, target)
    else:
        if tiled := gpu_tiles.lay_out(
            axes, bits, is_ragged(axes, bits, target), target.room, chain
        ):
            options.append([tiled])
        if not tiled or tiled.tile.cells > 2 * tiled.tile.outputs:
            options.append([_table(axes, bits, chain, task.is_mask, target)])
    return min(options, key=price)


def is_ragged(axes: Axes, bits: int, target: Target) -> bool:
    word = Format.of(bits).word
    return word > 1 and bool(not target.aligned or axes.lengths[-1] * axes.channels % word)


def _stencil(task: Task, target: Target) -> Stencil | None:
    axes = task.axes
    window = task.window
    rank = sum(size > 1 for size in window.shape)
    batch = len(axes.lengths) - rank
    centred = axes.lows[batch:] == (-1,) * rank and axes.halos[batch:] == (2,) * rank
    if rank not in (2, 3) or not centred or any(axes.lows[:batch]) or axes.channels > 1:
        return None
    cross = window.mask is not None
    if cross and not np.array_equal(
        window.dense().squeeze(), np.abs(np.indices((3,) * rank) - 1).sum(0) <= 1
    ):
        return None

    ragged = is_ragged(axes, 8 * task.width, target)
    word = Format.of(8 * task.width).word
    *leading, height, length = axes.lengths
    rows = 8 if rank == 3 else 16 if task.width == 8 else 24  # as in stencil.cu
    depth = leading.pop() if rank == 3 else 1
    strips = ceil_div(length + ragged * (word - 1), (WARP - 2) * word)
    bands = ceil_div(height, rows)
    planes = min(max(math.prod(leading) * depth * bands * strips // _ENOUGH_WARPS, 8), 32)
    counts = math.prod(leading), ceil_div(depth, planes), bands, strips
    turns = math.prod(counts) * (min(planes, depth) + 2 if rank == 3 else 1)
    bits = 1 if task.is_mask else 8 * task.width
    per_row = {1: 20, 8: 28, 16: 34, 32: 24, 64: 44}[bits] + 22 * ragged + 4 * (rank == 3)
    read = turns * (rows + 2) * min(WARP * max(task.width, 4), length * task.width) * 1.2
    work = Work(turns * WARP * (rows * per_row + 130), read + 1.2 * task.bytes)
    return Stencil(axes, bits, ragged, cross, planes * (rank == 3), counts, work)


def _boxes(task: Task, target: Target) -> list[list[Route]]:
    """Return ways that take the first few axes one at a time, and the rest together."""
    shape = task.shape
    window = task.window
    bits = 8 * task.width
    sides = list(zip(window.low, window.shape, strict=True))
    spanned = [axis for axis, side in enumerate(sides) if side != (0, 1)]
    options: list[list[Route]] = []
    apart: list[Route] = []
    for axis in spanned:
        if axis != spanned[-1]:
            rest = Window((0,) * axis + window.low[axis:], (1,) * axis + window.shape[axis:])
            if together := _tiled_box(shape, rest, bits, target):
                options.append([*apart, together])
        sweep = Sweep(
            math.prod(shape[:axis]), shape[axis], math.prod(shape[axis + 1 :]), *sides[axis]
        )
        apart.append(running(sweep, bits, target))
    return [*options, apart or [running(Sweep(1, math.prod(shape), 1, 0, 1), bits, target)]]


def _tiled_box(shape: tuple[int, ...], window: Window, bits: int, target: Target) -> Tiled | None:
    axes = Axes.of(shape, window, bits // 8)
    sides = lines.of_box(window.shape)
    ragged = is_ragged(axes, bits, target)
    both_ways = (chains.of_lines(order, len(shape)) for order in (sides, sides[::-1]))
    options = [gpu_tiles.lay_out(axes, bits, ragged, target.room, chain) for chain in both_ways]
    return min(filter(None, options), key=lambda route: route.work.price, default=None)


@functools.lru_cache(maxsize=512)
def running(sweep: Sweep, bits: int, target: Target) -> Route:
    """Return the cheapest way to a running extreme along one axis."""
    window = Window((0, sweep.low, 0), (1, sweep.window, 1))
    options: list[Route | None] = [_tiled_box(sweep[:3], window, bits, target)]
    if 2 <= sweep.window <= _CELL * _MAX_CELLS + 1:
        options.append(_descent(sweep, bits, target))
    elif sweep.window > 2:
        options.append(_long(sweep, bits, target))
    return min(filter(None, options), key=lambda route: route.work.price)


def _descent(sweep: Sweep, bits: int, target: Target) -> Descent:
    """Return the cheapest descent with enough blocks, or with the most if none has."""
    form = Format.of(bits)
    (outer, length, inner, _, window) = sweep
    ragged = form.word > 1 and bool(not target.aligned or inner % form.word)
    words = ceil_div(inner + ragged * (form.word - 1), form.word)
    down = ceil_div(length, window - 1)
    fewest = fewest_blocks(outer * length * inner)
    askew = inner * form.itemsize % SECTOR > 0
    options = []
    # Narrower strips give more blocks. They stay whole sectors, and a block whole warps.
    for lanes in (WARP,) if ragged or (askew and words >= WARP) else (WARP, 16, 8):
        cells = ceil_div(window - 1, _CELL)
        together = WARP // lanes
        cells += -cells % together if cells > 2 else 0
        strips = ceil_div(words, lanes - 2 * ragged)
        for segments in {ceil_div(down, ceil_div(down, most)) for most in _SEGMENTS}:
            runs = ceil_div(down, segments)
            teams = ceil_div(together, cells)
            jobs = outer * strips * runs
            while teams * cells < 4 and jobs >= 2 * teams * fewest:
                teams *= 2
            load, store = _DESCENDING[bits, ragged]
            turns = length / (window - 1) + runs  # that a strip's threads take in all
            each = 120 * runs + turns * (load + 5 * cells + 30 * together) + (turns - runs) * store
            moved = outer * inner * form.itemsize * (2 * length + (runs - 1) * (window - 1))
            work = Work(outer * strips * cells * lanes * each, moved * (1.25 if askew else 1))
            block = lanes, cells, teams
            warps = min(_ENOUGH_WARPS, 4 * fewest) * WARP / (jobs * cells * lanes)
            lacks = max(fewest * teams / jobs, 1), max(warps, 1)
            options.append(
                (lacks, work.price, Descent(sweep, ragged, block, strips, runs, segments, work))
            )
    return min(options)[2]


def _long(sweep: Sweep, bits: int, target: Target) -> Long:
    outer, length, inner, low, window = sweep
    size = _CELL * _MAX_CELLS // 2
    between = window // size - 1
    count = ceil_div(length - 1, size) + between
    parts = (
        running(Sweep(outer, count, inner, 0, between), bits, target._replace(aligned=True)),
        running(sweep._replace(window=2 * size), bits, target),
        running(sweep._replace(low=low + window - 2 * size, window=2 * size), bits, target),
    )
    pixels = outer * length * inner
    read = outer * count * inner * size
    own = Work(25 * read + 150 * pixels, (read + 4 * pixels) * bits // 8, 2)
    return Long(sweep, size, count, parts, total(own, *(part.work for part in parts)))


def _table(axes: Axes, bits: int, chain: Chain, is_mask: bool, target: Target) -> Table:
    form = Format.of(bits)
    (lengths, lows, halos) = axes.unfolded()
    shift = lows[-1] % form.word  # The table's rows start at a whole word of the image's.
    before = [-low for low in lows[:-1]] + [shift - lows[-1]]
    extents = [length + halo for length, halo in zip(lengths, halos, strict=True)]
    extents[-1] += shift + -(extents[-1] + shift) % form.word
    table_strides = [math.prod(extents[axis + 1 :]) for axis in range(len(extents))]
    steps = axes.steps(table_strides)
    valid = math.prod(extents)
    wanted = 1 + sum((n - 1) * stride for n, stride in zip(lengths, table_strides, strict=True))

    pack = max(32 // bits, 1)
    moving = (valid + wanted) * {1: 7, 8: 9, 16: 20}.get(bits, 28)
    works = [Work(moving, (valid + wanted) * (form.itemsize + bits / 8), 2)]
    passes: list[Fold | Route] = []
    size = valid

    def fold(taps: list[int], elements: int, grows: bool) -> None:
        passes.append(Fold(taps, elements, grows))
        words = elements / pack
        launches = ceil_div(len(taps), FOLDED_TAPS)
        count = min(len(taps), 64 + len(taps) / 4) if is_mask else len(taps)  # They stop early.
        per_tap = {1: 5.5, 8: 12, 16: 10, 32: 3.3, 64: 6.5}[bits]
        requests = count * (1.2 + (pack > 1)) + launches * (2 - grows)
        works.append(
            Work(
                words * (count * per_tap + 8 * launches),
                words * requests * form.cell_bytes,
                launches,
            )
        )

    for (step, length), taps in chain:
        stride = int(np.dot(step, steps))
        if bits > 1 and length > _LONGEST_HOPPED:
            sweep = Sweep(1, ceil_div(valid, stride), stride, 0, length)
            size = max(size, sweep.length * stride)
            valid = valid - (length - 1) * stride
            passes.append(scan := running(sweep, bits, target._replace(aligned=True)))
            works.append(scan.work)
        else:
            for offsets in gpu_tiles.hops(length):
                valid -= offsets[-1] * stride
                fold([offset * stride for offset in offsets], valid, True)
        if len(taps):
            fold((taps @ steps + shift).tolist(), wanted, False)
    room = (WARP * FOLDED_BATCH + 2) * pack
    return Table(axes, bits, before, extents, passes, size + room, total(*works))
