"""Flat filters, by the routes that `routing` chooses."""

import math

import numpy as np

from gpumorph.backend.cuda.filters import routing, tiles
from gpumorph.backend.cuda.filters.routing import Descent, Fold, Long, Route, Stencil, Table
from gpumorph.backend.cuda.filters.tile_layout import Tiled
from gpumorph.backend.cuda.image_structs import (
    READING,
    ROWS,
    RowFields,
    reading_by,
    reading_of,
    rows_of,
)
from gpumorph.backend.cuda.kernel import (
    DIVISOR,
    KEYS,
    LONG,
    WARP,
    WIDTHS,
    WORDS,
    Module,
    blocks_for,
    divisor,
    ints,
    longs,
    pack,
    struct,
    word_bytes,
)
from gpumorph.backend.cuda.padding import PaddedTable
from gpumorph.backend.cuda.program import Buffer, Writer
from gpumorph.backend.cuda.work import SECTOR
from gpumorph.backend.keys import Codec, key_dtype
from gpumorph.integers import ceil_div
from gpumorph.planning.filters.prices import Task
from gpumorph.planning.filters.step import Filter

_STENCIL = struct(
    rows=ROWS,
    **longs("height depth"),
    strips=DIVISOR,
    bands=DIVISOR,
    slabs=DIVISOR,
    **ints("planes cross"),
)
_DESCENT = struct(
    rows=ROWS,
    **longs("height low"),
    strips=DIVISOR,
    runs=DIVISOR,
    lanes=DIVISOR,
    cells=DIVISOR,
    **ints("teams jobs segment segments"),
)
_SWEEP = struct(**longs("outer length inner low window"))
_BLOCKS = struct(**longs("size count lanes"))
_FOLD = struct(
    **longs("words length pitch"),
    **ints("count merge is_mask"),
    taps=(LONG, routing.FOLDED_TAPS),
)

_BITS_OR_WIDTHS = (1, *WIDTHS)  # A width of 1 stands for a mask.
_SOURCE = KEYS
_TARGET = KEYS

_STENCIL_MODULE = Module(
    "filters/stencil.cu",
    _BITS_OR_WIDTHS,
    DEEP=(0, 1),
    ROWS=routing.band_rows,
    STORING_LANES=routing.STORING_LANES,
)
_BY_STENCIL = _STENCIL_MODULE.kernel("stencil", _SOURCE, _TARGET, READING, _STENCIL)

_DESCENT_MODULE = Module("filters/van_herk.cu", CELL=routing.CELL, MAX_CELLS=routing.MAX_CELLS)
_BY_DESCENT = _DESCENT_MODULE.kernel("van_herk", _SOURCE, _TARGET, READING, _DESCENT)

_LONG_MODULE = Module("filters/van_herk_long.cu")
_BLOCK_MINIMA = _LONG_MODULE.kernel("van_herk_blocks", _SOURCE, _TARGET, READING, _SWEEP, _BLOCKS)
_JOIN = _LONG_MODULE.kernel(
    "van_herk_join",
    _TARGET,
    KEYS,  # ends
    KEYS,  # middles
    READING,
    _SWEEP,
    _BLOCKS,
)

_FOLD_MODULE = Module(
    "filters/fold.cu",
    _BITS_OR_WIDTHS,
    MAX_TAPS=routing.FOLDED_TAPS,
    BATCH=routing.FOLDED_BATCH,
)
_FOLD_TAPS = _FOLD_MODULE.kernel(
    "fold",
    WORDS,  # source
    WORDS,  # target
    _FOLD,
)


def apply(writer: Writer, step: Filter, image: Buffer) -> Buffer:
    """Filter an image once, by each of the chosen routes in turn."""
    is_mask = step.dtype.kind == "b"
    packed = step.method == "bitpacked"
    task = Task(step.shape, step.dtype.itemsize, is_mask, step.window)
    for route in routing.choose(task, step.chain, packed, writer.target(image)):
        image = _filtered(writer, route, image, reading_of(step))
    return image


def _filtered(writer: Writer, route: Route, image: Buffer, reading: np.ndarray) -> Buffer:
    """Take a route, and return its result in a fresh buffer."""
    out = Buffer(image.shape, image.dtype)
    _take(writer, route, image, out, reading)
    return out


def _take(writer: Writer, route: Route, image: Buffer, out: Buffer, reading: np.ndarray) -> None:
    """Write the launches of any route, from `image` into `out`."""
    match route:
        case Stencil():
            _stencil(writer, route, image, out, reading)
        case Tiled():
            tiles.apply(writer, route, image, out, reading)
        case Descent():
            _descent(writer, route, image, out, reading)
        case Long():
            _long(writer, route, image, out, reading)
        case Table():
            _table(writer, route, image, out, reading)


def _stencil(
    writer: Writer, route: Stencil, image: Buffer, out: Buffer, reading: np.ndarray
) -> None:
    """The box of 3 or the cross, in registers; see stencil.cu."""
    _, slabs, bands, strips = route.counts
    warps = math.prod(route.counts)
    lengths = route.axes.lengths
    deep = route.planes > 0
    stencil = pack(
        _STENCIL,
        rows=rows_of(route.axes, route.ragged),
        height=lengths[-2],
        depth=lengths[-3] if deep else 1,
        strips=divisor(strips),
        bands=divisor(bands),
        slabs=divisor(slabs),
        planes=route.planes,
        cross=route.cross,
    )
    variant = route.bits, int(deep)
    writer.launch(_BY_STENCIL, variant, warps, image, out, reading, stencil, block=(WARP,))


def _descent(
    writer: Writer, route: Descent, image: Buffer, out: Buffer, reading: np.ndarray
) -> None:
    """A running extreme down the columns; see van_herk.cu."""
    sweep = route.sweep
    lanes, cells, teams = route.block
    jobs = sweep.outer * route.runs * route.strips
    size = sweep.outer * sweep.length * sweep.inner
    descent = pack(
        _DESCENT,
        rows=RowFields(sweep.inner, size, end=sweep.inner, channels=1, ragged=route.ragged),
        height=sweep.length,
        low=sweep.low,
        strips=divisor(route.strips),
        runs=divisor(route.runs),
        lanes=divisor(lanes),
        cells=divisor(cells),
        teams=teams,
        jobs=jobs,
        segment=sweep.window - 1,
        segments=route.segments,
    )
    bits = 8 * image.itemsize
    blocks = ceil_div(jobs, teams)
    threads = lanes * cells * teams
    writer.launch(_BY_DESCENT, bits, blocks, image, out, reading, descent, block=(threads,))


def _long(writer: Writer, route: Long, image: Buffer, out: Buffer, reading: np.ndarray) -> None:
    """A running extreme by a very long window, in three parts; see van_herk_long.cu."""
    sweep = route.sweep
    middle_route, start_route, end_route = route.parts
    bits = 8 * image.itemsize
    # Where the axis is nearly contiguous, a warp shares a block so that its loads are coalesced.
    lanes = WARP if sweep.inner * image.itemsize <= SECTOR else 1
    blocks = pack(_BLOCKS, size=route.size, count=route.blocks, lanes=lanes)
    structs = reading, pack(_SWEEP, **sweep._asdict()), blocks

    minima = Buffer(sweep.outer * route.blocks * sweep.inner, image.dtype)
    writer.launch(_BLOCK_MINIMA, bits, blocks_for(minima.size * lanes), image, minima, *structs)
    middles = _filtered(writer, middle_route, minima, reading)
    _take(writer, start_route, image, out, reading)
    ends = _filtered(writer, end_route, image, reading)

    pixels = sweep.outer * sweep.length * sweep.inner
    writer.launch(_JOIN, bits, blocks_for(pixels), out, ends, middles, *structs)


def _table(writer: Writer, route: Table, image: Buffer, out: Buffer, reading: np.ndarray) -> None:
    """A chain on the whole extended image, as a table of keys in global memory."""
    word = f"u{word_bytes(route.bits)}"
    table_words = _words_for(route.size, route.bits)
    key = key_dtype(image.dtype)
    is_mask = image.dtype.kind == "b"
    padded = PaddedTable(route.axes, route.before, route.extents, route.bits)
    table = Buffer(table_words, word)
    padded.read(writer, image, table, reading)

    results = None
    for each in route.passes:
        if not isinstance(each, Fold):
            # A long line is a filter of its own, whose image is the table of keys.
            table = _filtered(writer, each, table.view(key), reading_by(Codec.of(key)))
        elif each.grows:
            grown = Buffer(table_words, word)
            _fold(writer, route, each, table.view(word), grown, is_mask, merge=False)
            table = grown
        elif results is None:
            results = Buffer(table_words, word)
            _fold(writer, route, each, table.view(word), results, is_mask, merge=False)
        else:
            _fold(writer, route, each, table.view(word), results, is_mask, merge=True)

    assert results is not None  # Every chain has taps.
    padded.write(writer, results, out, reading)


def _fold(
    writer: Writer,
    route: Table,
    fold: Fold,
    table: Buffer,
    target: Buffer,
    is_mask: bool,
    merge: bool,
) -> None:
    """Set `target` to the minimum of the table at the taps, and with `merge` of `target` too."""
    lengths, _, _ = route.axes.unfolded()
    words = _words_for(fold.size, route.bits)
    warps = ceil_div(words, WARP * routing.FOLDED_BATCH)
    for first in range(0, len(fold.taps), routing.FOLDED_TAPS):
        taps = fold.taps[first : first + routing.FOLDED_TAPS]
        described = pack(
            _FOLD,
            words=words,
            length=lengths[-1],
            pitch=route.extents[-1],
            count=len(taps),
            merge=merge or first > 0,
            is_mask=is_mask,
            taps=taps,
        )
        writer.launch(_FOLD_TAPS, route.bits, blocks_for(warps * WARP), table, target, described)


def _words_for(pixels: int, bits: int) -> int:
    """Return how many words hold this many pixels of a table."""
    return ceil_div(pixels * bits, 8 * word_bytes(bits))
