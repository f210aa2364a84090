"""Flat filters, by the routes that `gpumorph.planning.filters.gpu_routes` chooses."""

import math

import numpy as np

from gpumorph.backend.cuda.filters import tiles
from gpumorph.backend.cuda.image_structs import READING, ROWS, reading_by, reading_of, rows_of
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
from gpumorph.backend.keys import Codec, key_dtype
from gpumorph.integers import ceil_div
from gpumorph.planning.filters import gpu_routes
from gpumorph.planning.filters.costs import Task
from gpumorph.planning.filters.gpu_routes import Descent, Fold, Long, Route, Stencil, Table
from gpumorph.planning.filters.gpu_tiles import Tiled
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
    taps=(LONG, gpu_routes.FOLDED_TAPS),
)

_ANY = (1, *WIDTHS)
_SMALL = Module("filters/stencil.cu", _ANY, DEEP=(0, 1)).kernel(
    "stencil", KEYS, KEYS, READING, _STENCIL
)
_DOWN = Module("filters/van_herk.cu").kernel("van_herk", KEYS, KEYS, READING, _DESCENT)
_LONG = Module("filters/van_herk_long.cu")
_MINIMA = _LONG.kernel("van_herk_blocks", KEYS, KEYS, READING, _SWEEP, _BLOCKS)
_JOIN = _LONG.kernel("van_herk_join", KEYS, KEYS, KEYS, READING, _SWEEP, _BLOCKS)
_FOLDING = Module("filters/fold.cu", _ANY).kernel("fold", WORDS, WORDS, _FOLD)


def apply(writer: Writer, step: Filter, image: Buffer) -> Buffer:
    task = Task(step.shape, step.dtype.itemsize, step.dtype.kind == "b", step.window)
    for route in gpu_routes.choose(
        task, step.chain, step.method == "bitpacked", writer.target(image)
    ):
        image = _take(writer, route, image, reading_of(step))
    return image


def _take(writer: Writer, route: Route, image: Buffer, reading: np.ndarray) -> Buffer:
    out = Buffer(image.shape, image.dtype)
    _WAYS[type(route)](writer, route, image, out, reading)  # type: ignore[operator]
    return out


def _stencil(
    writer: Writer, route: Stencil, image: Buffer, out: Buffer, reading: np.ndarray
) -> None:
    (_, slabs, bands, strips) = route.counts
    jobs = math.prod(route.counts)
    lengths = route.axes.lengths
    stencil = pack(
        _STENCIL,
        rows=rows_of(route.axes, route.ragged),
        height=lengths[-2],
        depth=lengths[-3] if route.planes else 1,
        strips=divisor(strips),
        bands=divisor(bands),
        slabs=divisor(slabs),
        planes=route.planes,
        cross=route.cross,
    )
    variant = route.bits, int(route.planes > 0)
    writer.launch(_SMALL, variant, jobs, image, out, reading, stencil, block=(WARP,))


def _descent(
    writer: Writer, route: Descent, image: Buffer, out: Buffer, reading: np.ndarray
) -> None:
    (outer, length, inner, low, window) = route.sweep
    (lanes, cells, teams) = route.block
    jobs = outer * route.runs * route.strips
    descent = pack(
        _DESCENT,
        rows=(inner, outer * length * inner, inner, 1, route.ragged),
        height=length,
        low=low,
        strips=divisor(route.strips),
        runs=divisor(route.runs),
        lanes=divisor(lanes),
        cells=divisor(cells),
        teams=teams,
        jobs=jobs,
        segment=window - 1,
        segments=route.segments,
    )
    arguments = image, out, reading, descent
    writer.launch(
        _DOWN, 8 * image.itemsize, ceil_div(jobs, teams), *arguments, block=(lanes * cells * teams,)
    )


def _long(writer: Writer, route: Long, image: Buffer, out: Buffer, reading: np.ndarray) -> None:
    (outer, length, inner, *_) = route.sweep
    (between, start, end) = route.parts
    bits = 8 * image.itemsize
    lanes = WARP if inner * image.itemsize <= 32 else 1
    blocks = pack(_BLOCKS, size=route.size, count=route.blocks, lanes=lanes)
    structs = reading, pack(_SWEEP, **route.sweep._asdict()), blocks
    minima = Buffer(outer * route.blocks * inner, image.dtype)
    writer.launch(_MINIMA, bits, blocks_for(minima.size * lanes), image, minima, *structs)
    middles = _take(writer, between, minima, reading)
    _WAYS[type(start)](writer, start, image, out, reading)  # type: ignore[operator]
    ends = _take(writer, end, image, reading)
    writer.launch(_JOIN, bits, blocks_for(outer * length * inner), out, ends, middles, *structs)


def _table(writer: Writer, route: Table, image: Buffer, out: Buffer, reading: np.ndarray) -> None:
    bits = route.bits
    word = f"u{word_bytes(route.bits)}"
    pixels = max(32 // bits, 1)
    key = key_dtype(image.dtype)
    layout = PaddedTable(route.axes, route.before, route.extents, bits)
    table = Buffer(ceil_div(route.size, pixels), word)
    results = Buffer(0, word)
    merging = False
    layout.read(writer, image, table, reading)
    for step in route.passes:
        if not isinstance(step, Fold):
            table = _take(writer, step, table.view(key), reading_by(Codec.of(key)))
            continue
        merge = merging and not step.grows
        merging |= not step.grows
        target = results if merge else Buffer(ceil_div(route.size, pixels), word)
        words = ceil_div(step.size, pixels)
        for first in range(0, len(step.taps), gpu_routes.FOLDED_TAPS):
            taps = step.taps[first : first + gpu_routes.FOLDED_TAPS]
            flags = {"merge": merge or first > 0, "is_mask": image.dtype.kind == "b"}
            rows = {"length": route.axes.unfolded()[0][-1], "pitch": route.extents[-1]}
            fold = pack(_FOLD, words=words, count=len(taps), taps=taps, **rows, **flags)
            blocks = blocks_for(ceil_div(words, WARP * gpu_routes.FOLDED_BATCH) * WARP)
            writer.launch(_FOLDING, bits, blocks, table.view(word), target, fold)
        table, results = (target, results) if step.grows else (table, target)
    layout.write(writer, results, out, reading)


_WAYS = {Stencil: _stencil, Tiled: tiles.apply, Descent: _descent, Long: _long, Table: _table}
