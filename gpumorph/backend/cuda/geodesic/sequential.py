"""Reconstruction by sweeps; sequential.cu explains it."""

import math
from typing import NamedTuple

import numpy as np

from gpumorph.backend.cuda.kernel import (
    INT,
    KEYS,
    WARP,
    Kernel,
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

# The cells of a line that one thread, or one warp, sweeps. Shorter pieces give more threads, but
# carry a key less far in each sweep.
_STRIDED_PIECE = 128
_CONTIGUOUS_PIECE = 1024

_LINES = struct(**longs("outer length inner piece direction flows"))
_PARAMETERS = (
    KEYS,  # keys
    KEYS,  # floors
    Pointer(8),  # offsets
    Pointer(4),  # changed
    FIELD,
    _LINES,
)
_MODULE = Module("geodesic/sequential.cu")
_STRIDED = _MODULE.kernel("sweep_strided", *_PARAMETERS)
_CONTIGUOUS = _MODULE.kernel("sweep_contiguous", *_PARAMETERS)


class _SweepLaunch(NamedTuple):
    """The launch that sweeps along one axis in one direction."""

    kernel: Kernel
    blocks: int
    offsets: Buffer
    counts: np.ndarray  # the `Field` struct
    lines: np.ndarray  # the `Lines` struct


def run(writer: Writer, step: Reconstruct, operands: list[Buffer], out: Buffer | None) -> Buffer:
    """Sweep along each axis in each direction. Together the sweeps look at every neighbour."""
    field = Field(writer, step, operands[0], operands[1])
    grid = field.grid

    # Each neighbour goes to the first sweep that passes it before the cell itself.
    sweeps = []
    unseen = np.ones(len(grid.cells), bool)
    for axis in range(len(grid.extents)):
        for direction in (1, -1):
            passed = unseen & (grid.cells[:, axis] * direction < 0)
            unseen &= ~passed
            if passed.any():
                sweeps.append(_sweep(field, axis, direction, grid.offsets[passed]))

    def write_round(
        _: int, writer: Writer, changed: Buffer, keys: Buffer, floors: Buffer, *offsets: Buffer
    ) -> None:
        fill(writer, changed, 0)
        for sweep, its_offsets in zip(sweeps, offsets, strict=True):
            arguments = keys, floors, its_offsets, changed, sweep.counts, sweep.lines
            writer.launch(sweep.kernel, field.bits, sweep.blocks, *arguments)

    changed = Buffer(1, INT)
    buffers = [changed, field.keys, field.floors, *(sweep.offsets for sweep in sweeps)]
    until_stable(writer, write_round, buffers, pending=[0])
    return field.result(writer)


def _sweep(field: Field, axis: int, direction: int, offsets: np.ndarray) -> _SweepLaunch:
    """Return the sweep in which each cell takes keys from the neighbours at these offsets."""
    grid = field.grid
    outer = math.prod(grid.extents[:axis])
    length = grid.extents[axis]
    inner = grid.strides[axis]
    if inner > 1:
        kernel = _STRIDED
        piece = _STRIDED_PIECE
        threads = outer * inner * ceil_div(length, piece)
    else:
        kernel = _CONTIGUOUS
        piece = _CONTIGUOUS_PIECE
        threads = WARP * ceil_div(grid.size, piece)

    # The kernels keep the key of a line's previous cell in a register, so it needs no offset.
    is_previous = offsets == -direction * inner
    others, counts = field.neighbours(offsets[~is_previous])
    lines = pack(
        _LINES,
        outer=outer,
        length=length,
        inner=inner,
        piece=piece,
        direction=direction,
        flows=is_previous.any(),
    )
    return _SweepLaunch(kernel, blocks_for(threads), others, counts, lines)
