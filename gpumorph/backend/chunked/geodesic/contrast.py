"""Whether an image's range is at least h."""

import dataclasses
import functools

import dask.array as da
import numpy as np

from gpumorph import arrays
from gpumorph.arrays import Array
from gpumorph.backend.chunked.worker import Worker
from gpumorph.backend.reference.geodesic import contrast
from gpumorph.planning.filters.step import Filter
from gpumorph.planning.geodesic.steps import Contrast
from gpumorph.planning.plan import Plan
from gpumorph.planning.pointwise import Pointwise
from gpumorph.planning.window import Window


def run(worker: Worker, step: Contrast, operands: list[da.Array]) -> da.Array:
    """Keep the marks where the range is enough. Only each chunk's two extremes are gathered."""
    marks, image = operands
    # Each chunk shrinks to one pixel along the step's axes, but to two along the first of them.
    shrunk = list(image.chunks)
    for axis in step.axes:
        size = 2 if axis == step.axes[0] else 1
        shrunk[axis] = (size,) * image.numblocks[axis]

    find = functools.partial(_extremes, step, worker)
    extremes = worker.map("range", find, [image], image.dtype, chunks=tuple(shrunk))
    gathered = extremes.rechunk(dict.fromkeys(step.axes, -1))
    keep = functools.partial(_keep, step, worker)
    return worker.map("contrast", keep, [marks, gathered], bool, chunks=marks.chunks)


def _extremes(step: Contrast, worker: Worker, chunk: Array) -> Array:
    """Return a chunk's lowest and highest values, side by side along the step's first axis.

    They are the first pixel of an erosion and of a dilation by a window as large as the chunk.
    """
    corner = tuple(slice(1 if axis in step.axes else None) for axis in range(chunk.ndim))
    sizes = tuple(length if axis in step.axes else 1 for axis, length in enumerate(chunk.shape))
    dtype = arrays.native(chunk.dtype)
    whole = Window((0,) * chunk.ndim, sizes)
    erosion = Filter(
        sources=(0,),
        dtype=dtype,
        shape=chunk.shape,
        dilate=False,
        window=whole,
        omit_nan=dtype.kind == "f",
    )
    dilation = dataclasses.replace(erosion, dilate=True)
    lowest = arrays.to_numpy(worker.run(Plan.of(erosion), chunk)[corner])
    highest = arrays.to_numpy(worker.run(Plan.of(dilation), chunk)[corner])
    return np.concatenate([lowest, highest], step.axes[0])


def _keep(step: Contrast, worker: Worker, marks: Array, extremes: np.ndarray) -> Array:
    """Clear a chunk's marks in each image whose range, by all chunks' extremes, is too small."""
    enough = contrast.run(step, [np.ones((), bool), extremes], None)
    spread = arrays.empty_like(marks, marks.dtype)
    arrays.assign(spread, enough)
    both = Pointwise(sources=(0, 1), dtype=marks.dtype, operation="infimum")
    return worker.run(Plan.of(both), marks, spread)
