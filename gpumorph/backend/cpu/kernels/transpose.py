"""The kernels of `gpumorph.backend.cpu.transpose`, which explains them."""

from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from gpumorph.backend.cpu.kernels import jit
from gpumorph.backend.cpu.kernels.lanes import BYTES, address, claim, lanes

_BLOCK_BYTES = 16


class _Rows(NamedTuple):
    start: int
    pitch: int
    rows: int


@intrinsic
def _block(_: Any, source: Any, reading: Any, target: Any, writing: Any) -> Any:
    """Transpose one block, given as two `_Rows`.

    Rows are read and written in full, in ascending order, even if the other side has fewer.
    """
    side = 8 * _BLOCK_BYTES // source.dtype.bitwidth
    row = ir.VectorType(ir.IntType(source.dtype.bitwidth), side)
    halves = [
        ir.VectorType(ir.IntType(32), side)([half + i // 2 + i % 2 * side for i in range(side)])
        for half in (0, side // 2)
    ]

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        def each_row(which: int, access: Any) -> None:
            """Go through the rows by one pointer, which spares the registers."""
            start, pitch, count = cgutils.unpack_tuple(builder, args[which + 1])
            pointer = address(context, builder, signature.args[which], args[which], start)
            done = builder.append_basic_block()
            for number in range(side):
                access(number, builder.bitcast(pointer, row.as_pointer()))
                more = builder.append_basic_block()
                builder.cbranch(builder.icmp_signed(">", count, count.type(number + 1)), more, done)
                builder.position_at_end(more)
                pointer = builder.gep(pointer, [pitch])
            builder.branch(done)
            builder.position_at_end(done)

        slots = [cgutils.alloca_once_value(builder, row(ir.Undefined)) for _ in range(side)]
        each_row(0, lambda number, at: builder.store(builder.load(at, align=1), slots[number]))
        rows = [builder.load(slot) for slot in slots]
        for _ in range(side.bit_length() - 1):  # That many perfect shuffles are a transposition.
            pairs = zip(rows[: side // 2], rows[side // 2 :], strict=True)
            rows = [builder.shuffle_vector(*pair, half) for pair in pairs for half in halves]
        each_row(2, lambda number, at: builder.store(rows[number], at, align=1))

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
        top, left = item // job.across * job.tall, item % job.across * job.wide
        bottom = min(top + job.tall, rows)
        right = min(left + job.wide, job.columns)
        tall = min(side, bottom - top)
        wide = min(side, right - left)
        # A block with too few rows writes on into the next columns' places, which is harmless
        # only while those are this tile's and still to come.
        room = len(target) if tall == side else right * rows if tall == rows else 0
        for y in range(top, bottom, side):
            y = min(y, bottom - tall)  # The last block overlaps the one before it.
            for x in range(left, right, side):
                x = min(x, right - wide)
                at = first + y * pitch + x
                to = x * rows + y
                readable = at + (tall - 1) * pitch + side <= len(source)
                if readable and to + (wide - 1) * rows + side <= room:
                    _block(source, _Rows(at, pitch, tall), target, _Rows(to, rows, wide))
                    continue
                for column in range(wide):
                    for row in range(tall):
                        target[to + column * rows + row] = source[at + row * pitch + column]
