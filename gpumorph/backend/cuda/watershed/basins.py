"""Basins on the device; basins.cu explains them."""

import numpy as np

from gpumorph.arrays import MAX_RANK
from gpumorph.backend.cuda import merges
from gpumorph.backend.cuda.compare import KIND, kind_of
from gpumorph.backend.cuda.geodesic.hybrid import MASK_BITS, tile_for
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
from gpumorph.backend.cuda.watershed import floods
from gpumorph.backend.keys import key_dtype
from gpumorph.planning.grid import Grid
from gpumorph.planning.watershed.step import Basins

# True is the only label of a mask. This exclusive or makes it 127, the highest key of a byte.
_BOOL_FLIP = 127 ^ 1

_FRAME = struct(
    **longs("cells rank neighbours width key_width flip highest"),
    lengths=(LONG, MAX_RANK),
    margins=(LONG, MAX_RANK),
    extents=(LONG, MAX_RANK),
)
_LONGS = Pointer(8)
_ANY_OR_NONE = Pointer("any", optional=True)

_MODULE = Module(
    "watershed/basins.cu",
    COUNTER=(32, 64),
    MASK_BITS=MASK_BITS,
    CELLS_FOR_A_LANE=merges.CELLS_FOR_A_LANE,
)
_READ = _MODULE.kernel(
    "basins_read",
    KEYS,  # image
    ANY,  # markers
    Pointer(1, optional=True),  # inside
    _ANY_OR_NONE,  # known
    KEYS,  # levels
    ANY,  # steps
    ANY,  # labels
    _FRAME,
    KIND,
)
_START = _MODULE.kernel(
    "basins_start",
    KEYS,  # levels
    ANY,  # steps
    ANY,  # masks
    _LONGS,  # offsets
    _FRAME,
)
_CHOOSE = _MODULE.kernel(
    "basins_choose",
    KEYS,  # levels
    ANY,  # steps
    ANY,  # labels
    ANY,  # masks
    Pointer(8, optional=True),  # links
    _LONGS,  # offsets
    _FRAME,
)
_GUESS = _MODULE.kernel(
    "basins_guess",
    ANY,  # labels
    _LONGS,  # links
    _FRAME,
)
_STEP = _MODULE.kernel(
    "basins_step",
    KEYS,  # levels
    ANY,  # steps
    ANY,  # keys
    ANY,  # masks
    _LONGS,  # offsets
    Pointer(4),  # changed
    INT,  # turn
    _FRAME,
)
_WRITE = _MODULE.kernel(
    "basins_write",
    KEYS,  # levels
    ANY,  # steps
    ANY,  # labels
    ANY,  # markers
    _ANY_OR_NONE,  # known
    _LONGS,  # offsets
    ANY,  # out
    _ANY_OR_NONE,  # found
    INT,  # lines
    _FRAME,
)


def run(
    writer: Writer, step: Basins, operands: list[Buffer], out: Buffer | None
) -> Buffer | tuple[Buffer, Buffer]:
    """Return the labels, and for a chunk with known pixels also each pixel's steps plus 1."""
    image, markers = operands[:2]
    inside = operands[2] if len(operands) > 2 else None
    known = operands[3] if len(operands) > 3 else None

    key = LONG if markers.itemsize == 8 else INT
    widest = max(key.itemsize, step.counter.itemsize)
    window = step.window
    neighbours = window.area - 1
    tile = tile_for(image.shape, window, widest) if neighbours <= MASK_BITS else None
    grid = Grid.of(image.shape, window, widest, tile=tile)
    frame = pack(
        _FRAME,
        cells=grid.size,
        rank=len(grid.lengths),
        neighbours=len(grid.cells),
        width=0 if step.dtype.kind == "b" else markers.itemsize,
        key_width=key.itemsize,
        flip=_flip(step.dtype.kind, markers.itemsize),
        highest=np.iinfo(key_dtype(step.dtype)).max,
        lengths=list(grid.lengths),
        margins=list(grid.before),
        extents=list(grid.extents),
    )

    variant = (8 * image.itemsize, 8 * step.counter.itemsize)
    blocks = blocks_for(grid.size)
    levels = Buffer(grid.size, image.dtype)
    steps = Buffer(grid.size, step.counter)
    labels = Buffer(grid.size, key)
    offsets = Buffer.holding(np.append(grid.offsets, 0))  # A spare one keeps it from being empty.

    def flood(keys: Buffer, masks: Buffer, rise: int) -> None:
        """Lower each key to those of the neighbours in its mask, plus `rise`, until all rest."""
        if tile is not None:
            floods.flood(writer, grid, tile, keys, masks, offsets, rise)
            return

        def one_step(turn: int, writer: Writer, changed: Buffer, *tables: Buffer) -> None:
            writer.launch(_STEP, variant, blocks, *tables, changed, turn, frame)

        changed = fill(writer, Buffer(2, INT), 0)
        until_stable(writer, one_step, [changed, levels, steps, keys, masks, offsets], (1, 0))

    images = (image, markers, inside, known)
    kind = kind_of(image.dtype)
    writer.launch(_READ, variant, blocks, *images, levels, steps, labels, frame, kind)

    # Count the steps across the plateaus.
    masks = Buffer.like(steps)
    writer.launch(_START, variant, blocks, levels, steps, masks, offsets, frame)
    flood(steps, masks, rise=1)

    # Hand on the labels, from a guess if links can name all the cells.
    masks = Buffer.like(labels)
    links = Buffer(grid.size, LONG) if grid.size <= merges.MAX_CELLS else None
    writer.launch(_CHOOSE, variant, blocks, levels, steps, labels, masks, links, offsets, frame)
    if links is not None:
        merges.jump(writer, 8 * image.itemsize, links)
        writer.launch(_GUESS, variant, blocks, labels, links, frame)
    flood(labels, masks, rise=0)

    out = Buffer(image.shape, step.dtype)
    found = None if known is None else Buffer(image.shape, step.counter)
    sources = (levels, steps, labels, markers, known, offsets)
    writer.launch(_WRITE, variant, blocks, *sources, out, found, step.lines, frame)
    return out if found is None else (out, found)


def _flip(kind: str, itemsize: int) -> int:
    """Return the exclusive or that turns a label's sign-extended bits into its key."""
    if kind == "u":
        return -(1 << (8 * itemsize - 1))
    return _BOOL_FLIP if kind == "b" else 0
