"""Reconstruction by sweeps; sequential.cu explains it."""

import math

import numpy as np

from gpumorph.backend.cuda.kernel import (
    INT,
    KEYS,
    WARP,
    Module,
    Pointer,
    blocks_for,
    longs,
    pack,
    struct,
)
from gpumorph.backend.cuda.padded import FIELD, Field, until_stable
from gpumorph.backend.cuda.pointwise import fill
from gpumorph.backend.cuda.program import Buffer, Writer
from gpumorph.integers import ceil_div
from gpumorph.planning.geodesic.steps import Reconstruct

_STRIDED_PIECE, _CONTIGUOUS_PIECE = 128, 1024  # Shorter pieces give more threads, and less reach.

_INTS = Pointer(4)
_LINES = struct(**longs("outer length inner piece direction flows"))
_SWEEPS = Module("geodesic/sequential.cu")
_SWEEP = (KEYS, KEYS, Pointer(8), _INTS, FIELD, _LINES)
_STRIDED = _SWEEPS.kernel("sweep_strided", *_SWEEP)
_CONTIGUOUS = _SWEEPS.kernel("sweep_contiguous", *_SWEEP)


def run(writer: Writer, step: Reconstruct, operands: list[Buffer], out: Buffer | None) -> Buffer:
    """Sweep along each axis in each direction. Together the sweeps look at every neighbour."""
    field = Field(writer, step, operands[0], operands[1])
    grid = field.grid
    launches = []
    held = []
    left = np.ones(len(grid.cells), bool)
    for axis, stride in enumerate(grid.strides):
        for direction in (1, -1):
            mine = left & (grid.cells[:, axis] * direction < 0)
            left &= ~mine
            if not mine.any():
                continue
            just_before = grid.offsets[mine] == -direction * stride
            offsets, counts = field.neighbours(grid.offsets[mine][~just_before])
            outer = math.prod(grid.extents[:axis])
            length = grid.extents[axis]
            if stride > 1:
                kernel = _STRIDED
                piece = _STRIDED_PIECE
                threads = outer * stride * ceil_div(length, piece)
            else:
                kernel = _CONTIGUOUS
                piece = _CONTIGUOUS_PIECE
                threads = WARP * ceil_div(grid.size, piece)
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
    return field.result(writer)
