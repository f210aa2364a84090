"""Basins on the device; basins.cu explains them."""

from typing import Any

import numpy as np

from gpumorph.backend.cuda import merges
from gpumorph.backend.cuda.compare import KIND, kind_of
from gpumorph.backend.cuda.geodesic.hybrid import settle, tile_for
from gpumorph.backend.cuda.kernel import (
    ANY,
    INT,
    KEYS,
    LONG,
    Module,
    Pointer,
    blocks_for,
    longs,
    pack,
    struct,
)
from gpumorph.backend.cuda.padded import until_stable
from gpumorph.backend.cuda.pointwise import fill
from gpumorph.backend.cuda.program import Buffer, Writer
from gpumorph.backend.keys import key_dtype
from gpumorph.planning.grid import Grid
from gpumorph.planning.watershed.step import Basins

_MASK_BITS = 32

_FRAME = struct(
    **longs("cells rank neighbours width key_width flip highest"),
    **dict.fromkeys(("lengths", "margins", "extents"), (LONG, 8)),
)
_LONGS = Pointer(8)
_MAYBE = Pointer("any", True)
_MODULE = Module("watershed/basins.cu", COUNTER=(32, 64))
_READ = _MODULE.kernel(
    "basins_read", KEYS, ANY, Pointer(1, True), _MAYBE, KEYS, ANY, ANY, _FRAME, KIND
)
_START = _MODULE.kernel("basins_start", KEYS, ANY, ANY, _LONGS, _FRAME)
_CHOOSE = _MODULE.kernel("basins_choose", KEYS, ANY, ANY, ANY, Pointer(8, True), _LONGS, _FRAME)
_GUESS = _MODULE.kernel("basins_guess", ANY, _LONGS, _FRAME)
_STEP = _MODULE.kernel("basins_step", KEYS, ANY, ANY, ANY, _LONGS, Pointer(4), INT, _FRAME)
_WRITE = _MODULE.kernel(
    "basins_write", KEYS, ANY, ANY, ANY, _MAYBE, _LONGS, ANY, _MAYBE, INT, _FRAME
)


def run(writer: Writer, step: Basins, operands: list[Buffer], out: Buffer | None) -> Any:
    image, markers, inside, known = [*operands, None, None][:4]
    assert image is not None
    assert markers is not None
    key = LONG if markers.itemsize == 8 else INT
    width = max(key.itemsize, step.counter.itemsize)
    window = step.window
    tile = tile_for(image.shape, window, width) if window.area - 1 <= _MASK_BITS else None
    grid = Grid.of(image.shape, window, width, tile=tile)
    frame = pack(
        _FRAME,
        cells=grid.size,
        rank=len(grid.lengths),
        neighbours=len(grid.cells),
        width=0 if step.dtype.kind == "b" else markers.itemsize,
        key_width=key.itemsize,
        flip={"u": -(1 << 8 * markers.itemsize - 1), "b": 126}.get(step.dtype.kind, 0),
        highest=np.iinfo(key_dtype(step.dtype)).max,
        lengths=list(grid.lengths),
        margins=list(grid.before),
        extents=list(grid.extents),
    )
    launch = (8 * image.itemsize, 8 * step.counter.itemsize), blocks_for(grid.size)
    levels, steps, labels = (Buffer(grid.size, t) for t in (image.dtype, step.counter, key))
    offsets = Buffer.holding(np.append(grid.offsets, 0))

    def flood(keys: Buffer, masks: Buffer, rise: int) -> None:
        def one_step(turn: int, writer: Writer, changed: Buffer, *tables: Buffer) -> None:
            writer.launch(_STEP, *launch, *tables, changed, turn, frame)

        if tile is not None:
            return settle(writer, grid, tile, keys, masks, rise)
        changed = fill(writer, Buffer(2, INT), 0)
        until_stable(writer, one_step, [changed, levels, steps, keys, masks, offsets], (1, 0))

    given = image, markers, inside, known
    writer.launch(_READ, *launch, *given, levels, steps, labels, frame, kind_of(image.dtype))
    masks = Buffer.like(steps)
    writer.launch(_START, *launch, levels, steps, masks, offsets, frame)
    flood(steps, masks, 1)

    masks = Buffer.like(labels)
    links = Buffer(grid.size, LONG) if grid.size <= merges.MAX_CELLS else None
    writer.launch(_CHOOSE, *launch, levels, steps, labels, masks, links, offsets, frame)
    if links is not None:
        merges.jump(writer, 8 * image.itemsize, links)
        writer.launch(_GUESS, *launch, labels, links, frame)
    flood(labels, masks, 0)

    out = Buffer(image.shape, step.dtype)
    found = known and Buffer(image.shape, step.counter)
    arguments = levels, steps, labels, markers, known, offsets, out, found, step.lines, frame
    writer.launch(_WRITE, *launch, *arguments)
    return out if found is None else (out, found)
