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
    """Gather only each chunk's lowest and highest values."""
    marks, image = operands
    few = tuple(
        (2,) * len(c) if axis == step.axes[0] else (1,) * len(c) if axis in step.axes else c
        for axis, c in enumerate(image.chunks)
    )
    extremes = worker.map(
        "range", functools.partial(_extremes, step, worker), [image], image.dtype, chunks=few
    )
    gathered = extremes.rechunk(dict.fromkeys(step.axes, -1))
    task = functools.partial(_keep, step, worker)
    return worker.map("contrast", task, [marks, gathered], bool, chunks=marks.chunks)


def _extremes(step: Contrast, worker: Worker, chunk: Array) -> Array:
    """Filter by a window as large as the chunk, which gives the first pixel all the rest."""
    corner = tuple(slice(1 if axis in step.axes else None) for axis in range(chunk.ndim))
    sizes = tuple(length if axis in step.axes else 1 for axis, length in enumerate(chunk.shape))
    dtype = arrays.native(chunk.dtype)
    whole = Window((0,) * chunk.ndim, sizes)
    lowest = Filter(
        sources=(0,),
        dtype=dtype,
        shape=chunk.shape,
        dilate=False,
        window=whole,
        omit_nan=dtype.kind == "f",
    )
    plans = map(Plan.of, (lowest, dataclasses.replace(lowest, dilate=True)))
    both = [arrays.to_numpy(worker.run(plan, chunk)[corner]) for plan in plans]
    return np.concatenate(both, step.axes[0])


def _keep(step: Contrast, worker: Worker, marks: Array, extremes: np.ndarray) -> Array:
    enough = contrast.run(step, [np.ones((), bool), extremes], None)
    spread = arrays.empty_like(marks, marks.dtype)
    arrays.assign(spread, enough)
    both = Pointwise(sources=(0, 1), dtype=marks.dtype, operation="infimum")
    return worker.run(Plan.of(both), marks, spread)
