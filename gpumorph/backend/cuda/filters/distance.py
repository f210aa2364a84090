"""Filtering a mask by a ball or a diamond, as a threshold on its distance transform."""

from gpumorph.arrays import Array
from gpumorph.backend.cuda.distance import transform
from gpumorph.backend.cuda.program import Buffer, Programs, Writer
from gpumorph.backend.shared import filters
from gpumorph.planning.filters.step import Filter


def apply(writer: Writer, step: Filter, image: Buffer) -> Buffer:
    """Filter a mask once.

    The distance transform sees only the image. Where the border can decide a result too, Python
    extends the image beforehand or sets its rim afterwards.
    """
    constant_decides = step.mode == "constant" and step.cval == step.dilate
    if step.mode != "wrap" and not constant_decides:
        return _write_within(writer, step, image)

    programs = Programs(_write_within, step)

    def within(mask: Array) -> Array:
        return programs.run([mask])[0]

    def compute(_: Array, mask: Array) -> Array:
        return filters.by_distance(step, mask, within)

    return writer.by_python(compute, step.dtype, image)


def _write_within(writer: Writer, step: Filter, mask: Buffer) -> Buffer:
    """Write the launches of the thresholded distance transform."""
    assert step.distance is not None
    return transform.run(writer, step.distance, [mask], None)
