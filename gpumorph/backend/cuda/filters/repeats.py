"""A filter's repeats. A few are written into the program, and more are a loop in Python."""

import functools

from gpumorph.arrays import Array
from gpumorph.backend import modules
from gpumorph.backend.cuda import pointwise
from gpumorph.backend.cuda.program import Buffer, Programs, Writer
from gpumorph.backend.shared import filters
from gpumorph.planning.filters.step import Filter

# The loop first tests for stability after this many repeats, so it could save none of these.
_MOST_UNROLLED = 32


def run(writer: Writer, step: Filter, operands: list[Buffer], out: Buffer | None) -> Buffer:
    """Apply all of the step's repeats. The operands are the image, and its limit if it has one."""
    if step.repeats <= _MOST_UNROLLED:
        for _ in range(step.repeats):
            operands[0] = _write_once(writer, step, *operands)
        return operands[0]

    one_step = Programs(_write_once, step)
    comparison = Programs(_write_differ, None)

    def once(images: list[Array], into: Array | None) -> Array:
        return one_step.run(images, into)[0]

    def equal(*pair: Array) -> bool:
        (differ,) = comparison.run(pair)
        return not differ.get()[0]

    def loop(into: Array, *images: Array) -> Array:
        return filters.repeat(step, list(images), into, once, equal)

    return writer.by_python(loop, step.dtype, *operands)


def _write_once(writer: Writer, step: Filter, image: Buffer, *limits: Buffer) -> Buffer:
    """Write one repeat, by the step's method."""
    result = modules.find(step.module_once, "cuda").apply(writer, step, image)
    return filters.clipped(functools.partial(pointwise.run, writer), step, result, limits)


def _write_differ(writer: Writer, _: None, first: Buffer, second: Buffer) -> Buffer:
    return pointwise.differ(writer, first, second)
