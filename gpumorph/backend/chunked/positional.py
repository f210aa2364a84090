"""Steps that depend on where a chunk lies, or on all chunks at once."""

import functools
import itertools

import dask.array as da
import numpy as np

from gpumorph import arrays
from gpumorph.arrays import Array
from gpumorph.backend.chunked.worker import Worker
from gpumorph.backend.reference import levels
from gpumorph.backend.steps import faces_of
from gpumorph.planning import planner
from gpumorph.planning.plan import Contrast, Plan, Pointwise, Rim


def rim(step: Rim, image: da.Array, worker: Worker) -> da.Array:
    """Keep only those faces of each chunk that are the array's own."""
    numbers = np.arange(image.npartitions).reshape(image.numblocks)
    run = functools.partial(_rim, step, image.numblocks)
    return worker.map(
        "border", run, [image, da.from_array(numbers, 1)], step.dtype, chunks=image.chunks
    )


def _rim(step: Rim, counts: tuple[int, ...], chunk: Array, number: np.ndarray) -> Array:
    place = np.unravel_index(number.item(), counts)
    ends = itertools.product(step.axes, (0, -1))
    return faces_of(
        chunk, [(a, end) for a, end in ends if place[a] == end % counts[a]], step.inside
    )


def contrast(step: Contrast, worker: Worker, marks: da.Array, image: da.Array) -> da.Array:
    """Gather only each chunk's lowest and highest values."""
    few = tuple(
        (2,) * len(c) if axis == step.axes[0] else (1,) * len(c) if axis in step.axes else c
        for axis, c in enumerate(image.chunks)
    )
    extremes = worker.map(
        "range", functools.partial(_extremes, step, worker), [image], image.dtype, chunks=few
    )
    gathered = extremes.rechunk(dict.fromkeys(step.axes, -1))
    run = functools.partial(_keep, step, worker)
    return worker.map("contrast", run, [marks, gathered], bool, chunks=marks.chunks)


def _extremes(step: Contrast, worker: Worker, chunk: Array) -> Array:
    corner = tuple(slice(1 if axis in step.axes else None) for axis in range(chunk.ndim))
    plans = (
        planner.extreme_of(chunk.shape, chunk.dtype, step.axes, high) for high in (False, True)
    )
    both = [arrays.to_host("chunk", worker.run(plan, chunk)[corner]) for plan in plans]
    return np.concatenate(both, step.axes[0])


def _keep(step: Contrast, worker: Worker, marks: Array, extremes: np.ndarray) -> Array:
    enough = levels.contrast(step, np.ones((), bool), extremes)
    spread = arrays.empty_like(marks, marks.dtype)
    arrays.assign(spread, enough)
    return worker.run(Plan("", "", 2, (Pointwise((0, 1), "infimum", marks.dtype),)), marks, spread)
