"""Whether an image's range is at least h."""

import dataclasses
import functools

import dask.array as da
import numpy as np

from gpumorph import arrays
from gpumorph.arrays import Array
from gpumorph.backend.chunked.worker import Worker, name_for
from gpumorph.backend.reference.geodesic import contrast
from gpumorph.planning.filters.step import Filter
from gpumorph.planning.geodesic.steps import Contrast
from gpumorph.planning.plan import Plan
from gpumorph.planning.pointwise import Pointwise
from gpumorph.planning.window import Window

WORKS_AT_THE_CALL = True


def run(worker: Worker, step: Contrast, operands: list[da.Array]) -> da.Array:
    """Find the range now, and return the marks where it is enough.

    In one graph with the marks, every chunk would stay in memory until the last had been read.
    """
    marks, image = operands
    name = name_for("range", worker, step, image)
    find = functools.partial(_extremes, step, worker)
    places = list(np.ndindex(image.numblocks))
    tasks = {(name, *place): (find, (image.name, *place)) for place in places}
    found = np.empty(image.numblocks, object)
    for place, pair in zip(
        places, worker.call.computed(name, tasks, [*tasks], [image]), strict=True
    ):
        found[place] = pair

    # Each chunk has shrunk to one pixel along the step's axes, but to two along the first of them.
    enough = contrast.run(step, [np.ones((), bool), np.block(found.tolist())], None)
    chunks = [(1,) if axis in step.axes else sizes for axis, sizes in enumerate(marks.chunks)]
    verdicts = da.from_array(enough, tuple(chunks), name=f"enough-{name}")
    keep = functools.partial(_keep, worker)
    return worker.map("contrast", keep, [marks, verdicts], bool, chunks=marks.chunks)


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


def _keep(worker: Worker, marks: Array, enough: np.ndarray) -> Array:
    """Clear a chunk's marks in each image whose range is not enough."""
    spread = arrays.empty_like(marks, marks.dtype)
    arrays.assign(spread, enough)
    both = Pointwise(sources=(0, 1), dtype=marks.dtype, operation="infimum")
    return worker.run(Plan.of(both), marks, spread)
