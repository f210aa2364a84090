"""Cutting an image of labels into the walks that kernels/measure/runs.cuh explains."""

import math

import numpy as np

from gpumorph.arrays import MAX_RANK
from gpumorph.backend.cuda.kernel import DIVISOR, WARP, divisor, ints, longs, pack, struct
from gpumorph.integers import ceil_div
from gpumorph.planning.axes import strides

WALK = 32  # the most pixels in a walk
_DIVISOR_LIMIT = 2**31  # A `Divisor` serves only the numbers below this.

_AXIS = struct(**longs("stride length"), by_stride=DIVISOR, by_length=DIVISOR)
WALKS = struct(
    **longs("count stride length per_line per_frame frame_size"),
    **ints("axis rank is_batch is_small width"),
    axes=(_AXIS, MAX_RANK),
)


def count(shape: tuple[int, ...], frames: int) -> int:
    """Return how many walks cover so many frames of this shape."""
    length = shape[_axis_for(shape)]
    return frames * math.prod(shape) // length * ceil_div(length, WALK)


def packed(shape: tuple[int, ...], frames: int, dtype: np.dtype) -> np.ndarray:
    """Return the struct `Walks` for so many frames of labels, of this shape and dtype."""
    is_small = frames * math.prod(shape) < _DIVISOR_LIMIT
    axes = []
    for stride, length in zip(strides(shape), shape, strict=True):
        by_stride = divisor(stride if is_small else 1)
        by_length = divisor(length if is_small else 1)
        axes.append((stride, length, by_stride, by_length))

    axis = _axis_for(shape)
    return pack(
        WALKS,
        count=count(shape, frames),
        stride=strides(shape)[axis],
        length=shape[axis],
        per_line=ceil_div(shape[axis], WALK),
        per_frame=count(shape, frames=1),
        frame_size=math.prod(shape),
        axis=axis,
        rank=len(shape),
        is_batch=frames > 1,
        is_small=is_small,
        width=0 if dtype.kind == "b" else dtype.itemsize,
        axes=axes,
    )


def _axis_for(shape: tuple[int, ...]) -> int:
    """Return the axis along which to walk.

    A warp reads adjacent pixels if the axis has a stride of a warp or more, but a short axis would
    leave a thread too few pixels to repay its work on the table.
    """
    for axis, stride in reversed(list(enumerate(strides(shape)))):
        if stride >= WARP and shape[axis] >= WALK // 2:
            return axis
    return shape.index(max(shape))
