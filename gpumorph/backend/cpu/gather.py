"""Copying a view whose rows have a short step, such as one channel of a colour image, by vectors.

NumPy moves such a view's elements one by one, which takes several times as long as an erosion.
"""

import functools

import numpy as np
from numpy.lib.stride_tricks import as_strided

from gpumorph.backend.cpu import threads
from gpumorph.backend.cpu.kernel import Kernel, pack, record
from gpumorph.integers import ceil_div

_STEPS = (-1, 2, 3, 4)  # in elements; the kernel has a loop for each
_LEAST_ROW_BYTES = 128  # Shorter rows never reach the loops' vectors.
_PASSES = 4  # of a vector over the copy
_BLOCK = 2**16  # elements that a thread claims at a time

_JOB = record(
    "first",  # the place of the view's first element in the source
    "length",  # of a row
    "step",  # along a row
    "block",  # the elements in an item
)
_AXIS = record("length", "stride")
_GATHER = Kernel(
    "gather.gather",
    "in",  # source: all the memory from the view's lowest address to its highest
    "out",  # target
    _JOB,  # jobs
    _AXIS,  # axes: all but the row's
    np.int64,  # scratch: not used
    np.int64,  # counter: the next item
    int,  # items: the number of blocks
    int,  # most: the items that one call may claim
)


def try_copy(view: np.ndarray, out: np.ndarray) -> bool:
    """Copy an aligned view in native bytes to `out` if its rows suit, and tell whether they do."""
    lowered = _lowered(view.shape, view.strides, view.itemsize)
    if lowered is None:
        return False
    job, axes, span = lowered
    upward = view[tuple(slice(None, None, -1 if stride < 0 else 1) for stride in view.strides)]
    source = as_strided(upward, (span,), (view.itemsize,), writeable=False)
    threads.run(
        _GATHER.compiled(view.itemsize),
        (source, out, job, axes),
        items=ceil_div(out.size, _BLOCK),
        work=_PASSES * out.nbytes,
        scratch=(0, np.int64),
    )
    return True


@functools.lru_cache(maxsize=64)
def _lowered(
    shape: tuple[int, ...], byte_strides: tuple[int, ...], width: int
) -> tuple[np.ndarray, np.ndarray, int] | None:
    """Return the kernel's job and axes and the elements that the view spans, if its rows suit."""
    if any(stride % width for stride in byte_strides):
        return None

    # Merge each axis into the one after it, if it only continues that one.
    axes: list[tuple[int, int]] = []
    for length, byte_stride in zip(shape, byte_strides, strict=True):
        stride = byte_stride // width
        if length == 1:
            continue
        if axes and axes[-1][1] == length * stride:
            length *= axes.pop()[0]
        axes.append((length, stride))

    *outer, (row_length, step) = axes
    if step not in _STEPS or row_length * width < _LEAST_ROW_BYTES:
        return None
    first = sum((length - 1) * -stride for length, stride in axes if stride < 0)
    span = 1 + sum((length - 1) * abs(stride) for length, stride in axes)
    job = pack(_JOB, first=first, length=row_length, step=step, block=_BLOCK)
    return job, np.array(outer, _AXIS), span
