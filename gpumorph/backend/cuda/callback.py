"""A step that Python computes."""

from gpumorph.backend.cuda.program import Buffer, Writer
from gpumorph.planning.callback import Callback


def run(writer: Writer, step: Callback, operands: list[Buffer], out: Buffer | None) -> Buffer:
    return writer.by_python(lambda _, *images: step.function(*images), step.dtype, *operands)
