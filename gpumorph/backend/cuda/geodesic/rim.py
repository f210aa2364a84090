"""The marker of a reconstruction from the border."""

import math

from gpumorph.backend.cuda.kernel import KEYS, LONG, Module, blocks_for
from gpumorph.backend.cuda.pointwise import fill
from gpumorph.backend.cuda.program import Buffer, Writer
from gpumorph.planning.geodesic.steps import Rim

_FACES = Module("geodesic/rim.cu").kernel(
    "faces",
    KEYS,  # source
    KEYS,  # target
    LONG,  # outer
    LONG,  # length
    LONG,  # inner
)


def run(writer: Writer, step: Rim, operands: list[Buffer], out: Buffer | None) -> Buffer:
    """Fill an image with `step.inside`, and copy the two end slices of each axis over it."""
    image = operands[0]
    out = fill(writer, Buffer(image.shape, image.dtype), step.inside)
    for axis in step.axes:
        outer = math.prod(image.shape[:axis])
        inner = math.prod(image.shape[axis + 1 :])
        arguments = image, out, outer, image.shape[axis], inner
        writer.launch(_FACES, 8 * image.itemsize, blocks_for(outer * inner), *arguments)
    return out
