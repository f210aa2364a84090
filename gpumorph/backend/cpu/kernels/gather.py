"""Copying every second, third or fourth element of a view's rows, or its rows backward."""

import numpy as np

from gpumorph.backend.cpu.kernels import jit
from gpumorph.backend.cpu.kernels.lanes import claim

_U = np.uint64  # An unsigned index spares Numba's test for a negative one.


@jit.helper
def _copy(source: np.ndarray, at: int, step: int, target: np.ndarray, to: int, count: int) -> None:
    """Copy a row. Where `step` is a constant, the vectoriser loads whole vectors and shuffles."""
    jit.inline()
    for x in range(count):
        target[_U(to + x)] = source[_U(at + step * x)]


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
                _copy(source, at, 2, target, to, count)
            elif job.step == 3:
                _copy(source, at, 3, target, to, count)
            elif job.step == 4:
                _copy(source, at, 4, target, to, count)
            else:
                _copy(source, at, -1, target, to, count)
            to += count
