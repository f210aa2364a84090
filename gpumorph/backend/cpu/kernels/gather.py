"""Copying every second, third or fourth element of a view's rows, or its rows backward."""

from collections.abc import Callable

import numpy as np
from llvmlite import ir
from numba import types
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
from gpumorph.backend.cpu.kernels.lanes import Vector, address, claim, lanes, store

_U = np.uint64  # An unsigned index spares Numba's test for a negative one.


def _row_copier(step: int) -> Callable[[np.ndarray, int, np.ndarray, int, int], None]:
    """Return a helper that copies a row whose elements lie `step` apart."""

    @intrinsic
    def load_with_step(_: Typing, array: types.Array, index: types.Integer) -> Lowering:
        """Load the elements from `index` on. This also reads the gap before the first of them."""
        vector = Vector(array.dtype)
        length = abs(step) * vector.lanes
        first = step - 1 if step > 0 else length - 1  # the first element's place in what is read
        places = [first + step * lane for lane in range(vector.lanes)]

        def emit(context: Context, builder: Builder, signature: Signature, args: Values) -> Value:
            source, at = args
            start = address(context, builder, array, source, builder.sub(at, at.type(first)))
            kind = ir.VectorType(ir.IntType(array.dtype.bitwidth), length)
            read = builder.load(builder.bitcast(start, kind.as_pointer()), align=1)
            order = ir.VectorType(ir.IntType(32), vector.lanes)(places)
            return builder.shuffle_vector(read, read, order)

        return vector(array, types.int64), emit

    @jit.helper
    def copy_row(source: np.ndarray, at: int, target: np.ndarray, to: int, count: int) -> None:
        jit.compact()
        n = lanes(target)
        # The gap before a row's first element may not exist, so that element is copied alone.
        singly = 1 if count > n else count
        for x in range(singly):
            target[_U(to + x)] = source[_U(at + step * x)]
        for start in range(singly, count, n):
            x = min(start, count - n)  # The last vector overlaps the one before it.
            store(target, to + x, load_with_step(source, at + step * x))

    return copy_row


_COPY_BACKWARD, _COPY_EVERY_2, _COPY_EVERY_3, _COPY_EVERY_4 = map(_row_copier, (-1, 2, 3, 4))


def gather(
    source: np.ndarray,
    target: np.ndarray,
    jobs: np.ndarray,
    axes: np.ndarray,
    scratch: np.ndarray,
    counter: np.ndarray,
    items: int,
    most: int,
) -> None:
    """Copy the blocks of the target that this thread claims.

    `gpumorph.backend.cpu.gather` describes the arguments.
    """
    job = jobs[0]
    length = job.length
    for _ in range(most):
        item = claim(counter)
        if item >= items:
            return
        to = item * job.block
        end = min(to + job.block, len(target))
        while to < end:
            row, x = divmod(to, length)
            at = job.first + x * job.step
            for axis in range(len(axes) - 1, -1, -1):
                at += row % axes[axis].length * axes[axis].stride
                row //= axes[axis].length

            count = min(length - x, end - to)
            if job.step == 2:
                _COPY_EVERY_2(source, at, target, to, count)
            elif job.step == 3:
                _COPY_EVERY_3(source, at, target, to, count)
            elif job.step == 4:
                _COPY_EVERY_4(source, at, target, to, count)
            else:
                _COPY_BACKWARD(source, at, target, to, count)
            to += count
