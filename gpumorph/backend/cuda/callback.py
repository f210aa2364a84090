"""A step that Python computes."""

from gpumorph.arrays import Array
from gpumorph.backend.cuda.program import Buffer, Writer
from gpumorph.planning.callback import Callback


def run(writer: Writer, step: Callback, operands: list[Buffer], out: Buffer | None) -> Buffer:
    """Have the program call the step's function on the operands' arrays."""

    def compute(_: Array, *images: Array) -> Array:
        return step.function(*images)

    return writer.by_python(compute, step.dtype, *operands)
