"""Comparing levels, for the extrema."""

import math
from collections.abc import Sequence

import cupy
import numpy as np

from gpumorph import arrays
from gpumorph.arrays import Array
from gpumorph.backend.cuda.launcher import KEYS, LONG, Kernel, Pointer, blocks_over, pack, struct
from gpumorph.backend.keys import Codec, bits_of
from gpumorph.planning.axes import strides
from gpumorph.planning.plan import Contrast, Pointwise

OPERATIONS = ("raise", "equal", "erase")

_MARKS, _RANGES = Pointer(1), Pointer(8)
_KIND = struct("floats", "is_mask", "flip", "infinity")
_BATCHES = struct("rank", "size", ("lengths", LONG, 8), ("strides", LONG, 8))
_RAISE = Kernel("levels.cu", "levels_raise", KEYS, KEYS, LONG, LONG, _KIND)
_EQUAL = Kernel("levels.cu", "levels_equal", KEYS, KEYS, _MARKS, LONG, _KIND)
_ERASE = Kernel("levels.cu", "levels_erase", KEYS, _MARKS, KEYS, LONG, LONG)
_RANGE = Kernel("levels.cu", "levels_range", KEYS, _RANGES, _BATCHES, _KIND)
_CONTRAST = Kernel("levels.cu", "levels_contrast", _MARKS, _RANGES, _MARKS, LONG, _BATCHES, _KIND)


def _kind(dtype: np.dtype) -> np.ndarray:
    floats = dtype.kind == "f"
    infinity = bits_of(np.inf, dtype) if floats else 0
    flip = Codec.of(dtype).flip
    return pack(_KIND, floats=floats, is_mask=dtype.kind == "b", flip=flip, infinity=infinity)


def _amount(h: float, dtype: np.dtype) -> int:
    """Return the bits of a float, or of an unsigned integer that stops at the dtype's span."""
    if dtype.kind == "f":
        return bits_of(h, dtype)
    return bits_of(min(h, 256**dtype.itemsize - 1), np.dtype(np.uint64))


def apply(step: Pointwise, images: Sequence[Array], out: Array) -> None:
    """Apply one of `OPERATIONS`."""
    dtype = images[0].dtype
    launch = 8 * dtype.itemsize, blocks_over(out.size), *images, out, out.size
    if step.operation == "raise":
        _RAISE.launch(*launch, _amount(step.amount, dtype), _kind(dtype))
    elif step.operation == "equal":
        _EQUAL.launch(*launch, _kind(dtype))
    else:
        _ERASE.launch(*launch, bits_of(arrays.limits(dtype)[0], dtype))


def contrast(step: Contrast, marks: Array, image: Array) -> Array:
    dtype, bits, blocks = image.dtype, 8 * image.itemsize, blocks_over(image.size)
    batch = [1 if axis in step.axes else length for axis, length in enumerate(image.shape)]
    steps = [stride * (length > 1) for stride, length in zip(strides(batch), batch, strict=True)]
    lengths = list(image.shape)
    batches = pack(_BATCHES, rank=image.ndim, size=image.size, lengths=lengths, strides=steps)
    ranges, out = cupy.empty(2 * math.prod(batch), LONG), cupy.empty(image.shape, bool)
    ranges.fill(np.iinfo(LONG).max)
    _RANGE.launch(bits, blocks, image, ranges, batches, _kind(dtype))
    h = _amount(step.h - (dtype.kind != "f"), dtype)
    _CONTRAST.launch(bits, blocks, marks, ranges, out, h, batches, _kind(dtype))
    return out
