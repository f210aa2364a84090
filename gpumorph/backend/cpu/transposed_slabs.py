"""Running a plan on transposed slabs of its images. `gpumorph.planning.slabs` explains why."""

import math
from collections.abc import Sequence

import numpy as np

from gpumorph import arrays, settings
from gpumorph.backend import steps
from gpumorph.backend.cpu import threads, transpose
from gpumorph.backend.reference import Reference
from gpumorph.planning.plan import Plan


def run(
    backend: Reference, plan: Plan, images: Sequence[np.ndarray], out: np.ndarray | None
) -> np.ndarray:
    """Return the result in the images' own order of axes, in `out` if that is given."""
    assert plan.slabs is not None
    # Only this thread knows the stream that a device array must be fetched on.
    images = [backend.adopt(image) if arrays.on_device(image) else image for image in images]
    split, thickness, extent = plan.slabs  # The last two are a slab's, without and with its halo.
    shape = images[0].shape
    length = shape[0]
    # A slab is transposed as a matrix. The axes before `split` are its rows, the rest its columns.
    rows_per_index = math.prod(shape[1:split])  # for each index along the first axis
    columns = math.prod(shape[split:])
    transposed_shape = plan.slabs.shape(shape)
    result = np.empty(shape, plan.steps[-1].dtype) if out is None else out

    def transposed(slab: np.ndarray) -> np.ndarray:
        matrix = backend.adopt(slab).reshape(-1, columns)
        target = np.empty(matrix.shape[::-1], matrix.dtype)
        transpose.apply(matrix, 0, target)
        return target.reshape(transposed_shape)

    def compute(start: int) -> None:
        # At the image's ends a slab needs no halo, and takes that much more on its other side.
        halo = (extent - thickness) // 2
        low = min(max(start - halo, 0), length - extent)
        slabs = (transposed(image[low : low + extent]) for image in images)
        found = steps.run_steps(backend.run, plan, slabs, None).reshape(columns, -1)

        # The result is transposed back without its halo.
        part = result[start : start + thickness].reshape(-1, columns)
        transpose.apply(found, (start - low) * rows_per_index, part)

    def compute_alone(start: int) -> None:
        with settings.config(threads=1):  # The threads share the slabs, and not a slab's steps.
            compute(start)

    if thickness == length:  # There is only one slab, so its steps may use the threads.
        compute(0)
    else:
        threads.each(compute_alone, list(range(0, length, thickness)))
    return result
