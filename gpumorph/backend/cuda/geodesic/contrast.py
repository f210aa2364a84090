"""Whether an image's range is at least h."""

import math

import numpy as np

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
_BATCHES = struct(rank=LONG, size=LONG, lengths=(LONG, 8), strides=(LONG, 8))
_MODULE = Module("geodesic/contrast.cu")
_RANGE = _MODULE.kernel("levels_range", KEYS, _RANGES, _BATCHES, KIND)
_CONTRAST = _MODULE.kernel("levels_contrast", _MARKS, _RANGES, _MARKS, LONG, _BATCHES, KIND)


def run(writer: Writer, step: Contrast, operands: list[Buffer], out: Buffer | None) -> Buffer:
    marks, image = operands
    dtype = image.dtype
    bits = 8 * image.itemsize
    blocks = blocks_over(image.size)
    batch = [1 if axis in step.axes else length for axis, length in enumerate(image.shape)]
    steps = [stride * (length > 1) for stride, length in zip(strides(batch), batch, strict=True)]
    lengths = list(image.shape)
    batches = pack(
        _BATCHES, rank=len(lengths) * any(steps), size=image.size, lengths=lengths, strides=steps
    )
    ranges = pointwise.fill(writer, Buffer(2 * math.prod(batch), LONG), np.iinfo(LONG).max)
    out = Buffer(image.shape, bool)
    writer.launch(_RANGE, bits, blocks, image, ranges, batches, kind_of(dtype))
    h = amount_of(step.h - (dtype.kind != "f"), dtype)
    writer.launch(_CONTRAST, bits, blocks, marks, ranges, out, h, batches, kind_of(dtype))
    return out
