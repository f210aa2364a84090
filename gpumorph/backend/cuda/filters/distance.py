"""A mask by a ball or a diamond, as a threshold on its distances."""

from gpumorph.arrays import Array
from gpumorph.backend.cuda.distance import transform
from gpumorph.backend.cuda.program import Buffer, Programs, Writer
from gpumorph.backend.shared import filters
from gpumorph.planning.filters.step import Filter


def apply(writer: Writer, step: Filter, image: Buffer) -> Buffer:
    if step.mode != "wrap" and (step.mode, step.cval) != ("constant", step.dilate):
        return _write_within(writer, step, image)

    programs = Programs(_write_within, step)

    def within(mask: Array) -> Array:
        return programs.run([mask])[0]

    return writer.by_python(lambda _, x: filters.by_distance(step, x, within), step.dtype, image)


def _write_within(writer: Writer, step: Filter, mask: Buffer) -> Buffer:
    assert step.distance is not None
    return transform.run(writer, step.distance, [mask], None)
