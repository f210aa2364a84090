"""Exact distances, one axis at a time, on chunks that span that axis."""

import functools
import math

import dask.array as da
import numpy as np

from gpumorph.backend.chunked.worker import Worker
from gpumorph.planning.distance.transform import Coordinates, Distance, OnePass
from gpumorph.planning.plan import Plan

WORKS_AT_THE_CALL = False

# The dtype of the codes, each of which packs the position of a pixel's nearest feature.
_CODES = np.dtype(np.int64)


def run(
    worker: Worker, step: Distance, operands: list[da.Array]
) -> da.Array | tuple[da.Array, da.Array]:
    """Return the distances, with the indices if they are asked for."""
    mask = operands[0]
    # The state is at first the mask. After a pass it is the costs, and the codes if there are any.
    state = operands
    for along in step.passes:
        chunks = spanning(mask, along.axis)
        state = [worker.rechunked(part, chunks) for part in state]
        dtype = along.store if along.result is None else along.result
        one_pass = OnePass(sources=tuple(range(len(state))), dtype=dtype, along=along)
        task = functools.partial(worker.run, Plan.of(one_pass))
        found = worker.map(f"distance-axis{along.axis}", task, state, dtype)
        state = worker.unpaired(found, dtype, _CODES) if along.place else [found]
    if not step.indexed:
        return state[0]

    distances, codes = state
    split = Coordinates(sources=(0,), dtype=_CODES, digits=step.digits)
    task = functools.partial(worker.run, Plan.of(split))
    index_chunks = ((len(step.indexed),), *codes.chunks)
    return distances, worker.map("indices", task, [codes], _CODES, chunks=index_chunks, new_axis=0)


def spanning(mask: da.Array, axis: int) -> tuple[int, ...]:
    """Return chunks as long as the axis, and thinner along others so as to be no larger."""
    sizes = list(mask.chunksize)
    most_pixels = math.prod(sizes)
    sizes[axis] = mask.shape[axis]
    for other in range(mask.ndim):
        if other != axis:
            fitting = max(sizes[other] * most_pixels // math.prod(sizes), 1)
            sizes[other] = min(sizes[other], fitting)
    return tuple(sizes)
