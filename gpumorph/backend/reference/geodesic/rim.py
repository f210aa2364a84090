"""The marker of a reconstruction from the border."""

import itertools
from collections.abc import Iterable

from gpumorph import arrays
from gpumorph.arrays import Array
from gpumorph.planning.geodesic.steps import Rim


def run(step: Rim, operands: list[Array], out: Array | None) -> Array:
    return faces_of(operands[0], itertools.product(step.axes, (0, -1)), step.inside)


def faces_of(image: Array, faces: Iterable[tuple[int, int]], inside: float) -> Array:
    """Return the image on some faces, each an axis and an index, and `inside` everywhere else."""
    result = arrays.empty_like(image, arrays.native(image.dtype))
    with arrays.namespace_at(result):
        result[...] = result.dtype.type(inside)
        for axis, end in faces:
            face = (slice(None),) * axis + (end, ...)
            result[face] = image[face]
    return result
