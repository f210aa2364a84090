"""Clearing the marks of images whose range is less than h; contrast.cu describes the arrays."""

import math

import numpy as np

from gpumorph.arrays import MAX_RANK
from gpumorph.backend.cuda import pointwise
from gpumorph.backend.cuda.compare import KIND, amount_of, kind_of
from gpumorph.backend.cuda.kernel import (
    KEYS,
    LONG,
    Module,
    Pointer,
    blocks_over,
    pack,
    struct,
)
from gpumorph.backend.cuda.program import Buffer, Writer
from gpumorph.planning.axes import strides
from gpumorph.planning.geodesic.steps import Contrast

_MARKS = Pointer(1)
_RANGES = Pointer(8)
_BATCHES = struct(rank=LONG, size=LONG, lengths=(LONG, MAX_RANK), strides=(LONG, MAX_RANK))
_MODULE = Module("geodesic/contrast.cu")
_RANGE = _MODULE.kernel("levels_range", KEYS, _RANGES, _BATCHES, KIND)
_CONTRAST = _MODULE.kernel("levels_contrast", _MARKS, _RANGES, _MARKS, LONG, _BATCHES, KIND)


def run(writer: Writer, step: Contrast, operands: list[Buffer], out: Buffer | None) -> Buffer:
    """Return the marks of those images of the batch whose range is at least `step.h`."""
    marks, image = operands
    dtype = image.dtype
    bits = 8 * image.itemsize
    blocks = blocks_over(image.size)

    # The images of the batch lie along the axes that the step does not span.
    batch = [1 if axis in step.axes else length for axis, length in enumerate(image.shape)]
    batch_strides = [
        stride if length > 1 else 0 for stride, length in zip(strides(batch), batch, strict=True)
    ]
    batches = pack(
        _BATCHES,
        rank=len(batch) if any(batch_strides) else 0,
        size=image.size,
        lengths=list(image.shape),
        strides=batch_strides,
    )
    ranges = pointwise.fill(writer, Buffer(2 * math.prod(batch), LONG), np.iinfo(LONG).max)
    writer.launch(_RANGE, bits, blocks, image, ranges, batches, kind_of(dtype))

    # The kernel asks whether a range of integers is above h - 1. That stays right when `amount_of`
    # clips the amount to the dtype's span.
    h = amount_of(step.h if dtype.kind == "f" else step.h - 1, dtype)
    out = Buffer(image.shape, bool)
    writer.launch(_CONTRAST, bits, blocks, marks, ranges, out, h, batches, kind_of(dtype))
    return out
