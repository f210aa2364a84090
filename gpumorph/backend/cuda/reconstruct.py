"""Reconstruction on the device. The image never leaves it."""

import math

import numpy as np

from gpumorph.backend.cuda import frontier, settle
from gpumorph.backend.cuda.field import FIELD, Field, until_stable
from gpumorph.backend.cuda.kernel import (
    INT,
    KEYS,
    LONG,
    WARP,
    Module,
    Pointer,
    blocks_for,
    longs,
    pack,
    struct,
)
from gpumorph.backend.cuda.pointwise import fill
from gpumorph.backend.cuda.program import Buffer, Writer
from gpumorph.planning.plan import Reconstruct

_STRIDED_PIECE, _CONTIGUOUS_PIECE = 128, 1024  # Shorter pieces give more threads, and less reach.
_MAX_OFFSETS = 64  # as in union_find.cu

_INTS = Pointer(4)
_LINES = struct(**longs("outer length inner piece direction flows"))
_SWEEPS, _SWEEP = Module("sweeps.cu"), (KEYS, KEYS, Pointer(8), _INTS, FIELD, _LINES)
_STRIDED = _SWEEPS.kernel("sweep_strided", *_SWEEP)
_CONTIGUOUS = _SWEEPS.kernel("sweep_contiguous", *_SWEEP)

_CELLS, _OFFSETS = struct(size=LONG, flows=INT), struct(count=INT, all=(LONG, _MAX_OFFSETS))
_LABELLING = Module("union_find.cu", (32, 64))
_START = _LABELLING.kernel("union_find_start", _INTS, _INTS, KEYS, _CELLS)
_LINK = _LABELLING.kernel("union_find_link", _INTS, KEYS, _CELLS, _OFFSETS)
_MARK = _LABELLING.kernel("union_find_mark", _INTS, _INTS, KEYS, _CELLS)


def apply(writer: Writer, step: Reconstruct, marker: Buffer, mask: Buffer) -> Buffer:
    tile = settle.tile_for(step) if step.method == "hybrid" else None
    field = Field(writer, step, marker, mask, tile, packed=step.method == "union_find")
    if step.method == "union_find":
        _union_find(writer, field)
    elif step.method == "sequential":
        _sequential(writer, field)
    elif tile is None:
        frontier.advance(writer, field, None)
    else:
        settle.apply(writer, field, tile)
    return field.result(writer)


def _sequential(writer: Writer, field: Field) -> None:
    """Sweep along each axis in each direction. Together the sweeps look at every neighbour."""
    grid, launches, held = field.grid, [], []
    left = np.ones(len(grid.cells), bool)
    for axis, stride in enumerate(grid.strides):
        for direction in (1, -1):
            mine = left & (grid.cells[:, axis] * direction < 0)
            left &= ~mine
            if not mine.any():
                continue
            just_before = grid.offsets[mine] == -direction * stride
            offsets, counts = field.neighbours(grid.offsets[mine][~just_before])
            outer, length = math.prod(grid.extents[:axis]), grid.extents[axis]
            if stride > 1:
                kernel, piece = _STRIDED, _STRIDED_PIECE
                threads = outer * stride * -(-length // piece)
            else:
                kernel, piece = _CONTIGUOUS, _CONTIGUOUS_PIECE
                threads = WARP * -(-grid.size // piece)
            sizes = {"outer": outer, "length": length, "inner": stride, "piece": piece}
            lines = pack(_LINES, **sizes, direction=direction, flows=just_before.any())
            launches.append((kernel, blocks_for(threads), counts, lines))
            held.append(offsets)

    def write(
        _: int, writer: Writer, changed: Buffer, keys: Buffer, floors: Buffer, *offsets: Buffer
    ) -> None:
        fill(writer, changed, 0)
        for (kernel, blocks, *structs), some in zip(launches, offsets, strict=True):
            writer.launch(kernel, field.bits, blocks, keys, floors, some, changed, *structs)

    until_stable(writer, write, [Buffer(1, INT), field.keys, field.floors, *held], [0])


def label_bits(size: int) -> int:
    return 32 if size < 2**32 - 2 * WARP else 64


def _union_find(writer: Writer, field: Field) -> None:
    size, offsets = field.grid.size, [n for n in field.grid.offsets.tolist() if n < 0]
    bits, blocks, flows = label_bits(size), blocks_for(field.keys.size), -1 in offsets
    parents = Buffer((field.keys.size * WARP >> flows) + 1, f"u{bits // 8}")
    cells = pack(_CELLS, size=size, flows=flows)
    writer.launch(_START, bits, blocks, field.keys, field.floors, parents, cells)
    for first in range(0, len(offsets), _MAX_OFFSETS):
        some = offsets[first : first + _MAX_OFFSETS]
        near = pack(_OFFSETS, count=len(some), all=some)
        writer.launch(_LINK, bits, blocks, field.floors, parents, cells, near)
    writer.launch(_MARK, bits, blocks, field.keys, field.floors, parents, cells)
