"""Transposing a matrix in one pass, by square blocks that are shuffled in registers.

`gpumorph.backend.cpu.transpose` cuts the matrix into tiles, and describes the job.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from gpumorph.backend.cpu.kernels import jit
from gpumorph.backend.cpu.kernels.aliases import (
    Builder,
    Context,
    Lowering,
    Signature,
    Typing,
    Value,
    Values,
)
from gpumorph.backend.cpu.kernels.lanes import BYTES, address, claim, lanes

_BLOCK_BYTES = 16  # in a row of a block


class _Rows(NamedTuple):
    """The rows of a block in one of the two arrays."""

    start: int
    pitch: int  # elements between rows
    rows: int  # how many are read or written


@intrinsic
def _block(
    _: Typing,
    source: types.Array,
    reading: types.BaseTuple,
    target: types.Array,
    writing: types.BaseTuple,
) -> Lowering:
    """Transpose one block, from the `_Rows` in `reading` to the `_Rows` in `writing`.

    Each row is read or written in full, even if the other side has fewer rows than that. The rows
    are taken in ascending order.
    """
    side = 8 * _BLOCK_BYTES // source.dtype.bitwidth
    row_type = ir.VectorType(ir.IntType(source.dtype.bitwidth), side)
    # Two shuffles, which interleave the first halves of two rows, and their second halves.
    interleavings = [
        ir.VectorType(ir.IntType(32), side)([half + i // 2 + i % 2 * side for i in range(side)])
        for half in (0, side // 2)
    ]

    def emit(context: Context, builder: Builder, signature: Signature, args: Values) -> None:
        source_array, source_rows, target_array, target_rows = args

        def each_row(
            kind: types.Array, array: Value, where: Value, access: Callable[[int, Value], Value]
        ) -> None:
            """Emit `access` for each row in use. One pointer serves all, which spares registers."""
            start, pitch, count = cgutils.unpack_tuple(builder, where)
            pointer = address(context, builder, kind, array, start)
            done = builder.append_basic_block()
            for number in range(side):
                access(number, builder.bitcast(pointer, row_type.as_pointer()))
                more = builder.append_basic_block()
                builder.cbranch(builder.icmp_signed(">", count, count.type(number + 1)), more, done)
                builder.position_at_end(more)
                pointer = builder.gep(pointer, [pitch])
            builder.branch(done)
            builder.position_at_end(done)

        def read(number: int, pointer: Value) -> Value:
            return builder.store(builder.load(pointer, align=1), slots[number])

        def write(number: int, pointer: Value) -> Value:
            return builder.store(rows[number], pointer, align=1)

        slots = [cgutils.alloca_once_value(builder, row_type(ir.Undefined)) for _ in range(side)]
        each_row(source, source_array, source_rows, read)
        rows = [builder.load(slot) for slot in slots]

        # log2(side) perfect shuffles of the block's elements are a transposition.
        for _ in range(side.bit_length() - 1):
            pairs = zip(rows[: side // 2], rows[side // 2 :], strict=True)
            rows = [
                builder.shuffle_vector(*pair, order) for pair in pairs for order in interleavings
            ]
        each_row(target, target_array, target_rows, write)

    return types.void(source, reading, target, writing), emit


def transpose(
    source: np.ndarray,
    target: np.ndarray,
    jobs: np.ndarray,
    scratch: np.ndarray,
    counter: np.ndarray,
    items: int,
    most: int,
) -> None:
    """Transpose the tiles that this thread claims, block by block."""
    jit.compact()
    job = jobs[0]
    side = lanes(target) * _BLOCK_BYTES // BYTES
    first = job.first
    pitch = job.pitch
    rows = job.rows
    for _ in range(most):
        item = claim(counter)
        if item >= items:
            return
        top = item // job.across * job.tall
        left = item % job.across * job.wide
        bottom = min(top + job.tall, rows)
        right = min(left + job.wide, job.columns)
        block_rows = min(side, bottom - top)
        block_columns = min(side, right - left)

        # A block with too few rows writes on into the places of the next columns. That is harmless
        # only while those places are this tile's, and are still to be written.
        if block_rows == side:
            writable_end = len(target)
        elif block_rows == rows:
            writable_end = right * rows
        else:
            writable_end = 0

        for y in range(top, bottom, side):
            y = min(y, bottom - block_rows)  # The last block overlaps the one before it.
            for x in range(left, right, side):
                x = min(x, right - block_columns)
                at = first + y * pitch + x
                to = x * rows + y
                readable = at + (block_rows - 1) * pitch + side <= len(source)
                if readable and to + (block_columns - 1) * rows + side <= writable_end:
                    reading = _Rows(at, pitch, block_rows)
                    writing = _Rows(to, rows, block_columns)
                    _block(source, reading, target, writing)
                    continue

                # Whole rows would pass the bounds, so this block is copied element by element.
                for column in range(block_columns):
                    for row in range(block_rows):
                        target[to + column * rows + row] = source[at + row * pitch + column]
