"""Exact distances, one axis at a time, on chunks that span that axis."""

import functools
import math
from typing import Any

import dask.array as da
import numpy as np

from gpumorph.backend.chunked.worker import Worker
from gpumorph.planning.distance.transform import Coordinates, Distance, OnePass
from gpumorph.planning.plan import Plan

_CODES = np.dtype(np.int64)


def run(worker: Worker, step: Distance, operands: list[da.Array]) -> Any:
    """Return the distances, with the indices if they are asked for."""
    state = operands
    mask = operands[0]
    for along in step.passes:
        state = [part.rechunk(spanning(mask, along.axis)) for part in state]
        dtype = along.store if along.result is None else along.result
        one = OnePass(sources=tuple(range(len(state))), dtype=dtype, along=along)
        found = worker.map(
            f"distance-axis{along.axis}", functools.partial(worker.run, Plan.of(one)), state, dtype
        )
        state = worker.unpaired(found, dtype, _CODES) if along.place else [found]
    if not step.indexed:
        return state[0]
    split = Plan.of(Coordinates(sources=(0,), dtype=_CODES, digits=step.digits))
    chunks = ((len(step.indexed),), *state[1].chunks)
    task = functools.partial(worker.run, split)
    return state[0], worker.map("indices", task, state[1:], _CODES, chunks=chunks, new_axis=0)


def spanning(mask: da.Array, axis: int) -> tuple[int, ...]:
    """Return chunks as long as the axis, and thinner along others so as to be no larger."""
    sizes = list(mask.chunksize)
    most = math.prod(mask.chunksize)
    sizes[axis] = mask.shape[axis]
    for other in range(mask.ndim):
        if other != axis:
            sizes[other] = min(sizes[other], max(sizes[other] * most // math.prod(sizes), 1))
    return tuple(sizes)
