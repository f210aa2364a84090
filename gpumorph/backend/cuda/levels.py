"""Comparing levels, for the extrema."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from gpumorph import arrays
from gpumorph.backend.cuda import pointwise
from gpumorph.backend.cuda.kernel import (
    KEYS,
    LONG,
    Module,
    Pointer,
    blocks_over,
    longs,
    pack,
    struct,
)
from gpumorph.backend.cuda.program import Buffer, Writer
from gpumorph.backend.keys import Codec, bits_of
from gpumorph.planning.axes import strides
from gpumorph.planning.plan import Contrast, Pointwise

OPERATIONS = ("raise", "equal", "erase")

_MARKS, _RANGES = Pointer(1), Pointer(8)
_KIND = struct(**longs("floats is_mask flip infinity"))
_BATCHES = struct(rank=LONG, size=LONG, lengths=(LONG, 8), strides=(LONG, 8))
_MODULE = Module("levels.cu")
_RAISE = _MODULE.kernel("levels_raise", KEYS, KEYS, LONG, LONG, _KIND)
_EQUAL = _MODULE.kernel("levels_equal", KEYS, KEYS, _MARKS, LONG, _KIND)
_ERASE = _MODULE.kernel("levels_erase", KEYS, _MARKS, KEYS, LONG, LONG)
_RANGE = _MODULE.kernel("levels_range", KEYS, _RANGES, _BATCHES, _KIND)
_CONTRAST = _MODULE.kernel("levels_contrast", _MARKS, _RANGES, _MARKS, LONG, _BATCHES, _KIND)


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


def apply(writer: Writer, step: Pointwise, images: Sequence[Buffer], out: Buffer) -> None:
    """Apply one of `OPERATIONS`."""
    dtype = images[0].dtype
    launch: tuple[Any, ...] = 8 * dtype.itemsize, blocks_over(out.size), *images, out, out.size
    if step.operation == "raise":
        writer.launch(_RAISE, *launch, _amount(step.amount, dtype), _kind(dtype))
    elif step.operation == "equal":
        writer.launch(_EQUAL, *launch, _kind(dtype))
    else:
        writer.launch(_ERASE, *launch, bits_of(arrays.limits(dtype)[0], dtype))


def contrast(writer: Writer, step: Contrast, marks: Buffer, image: Buffer) -> Buffer:
    dtype, bits, blocks = image.dtype, 8 * image.itemsize, blocks_over(image.size)
    batch = [1 if axis in step.axes else length for axis, length in enumerate(image.shape)]
    steps = [stride * (length > 1) for stride, length in zip(strides(batch), batch, strict=True)]
    lengths = list(image.shape)
    batches = pack(_BATCHES, rank=len(lengths), size=image.size, lengths=lengths, strides=steps)
    ranges = pointwise.fill(writer, Buffer(2 * math.prod(batch), LONG), np.iinfo(LONG).max)
    out = Buffer(image.shape, bool)
    writer.launch(_RANGE, bits, blocks, image, ranges, batches, _kind(dtype))
    h = _amount(step.h - (dtype.kind != "f"), dtype)
    writer.launch(_CONTRAST, bits, blocks, marks, ranges, out, h, batches, _kind(dtype))
    return out
