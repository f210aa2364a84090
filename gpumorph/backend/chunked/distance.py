"""Exact distances, one axis at a time, on chunks that span that axis."""

import functools
import math
import operator

import dask.array as da

from gpumorph import arrays, settings
from gpumorph.arrays import Array
from gpumorph.backend.chunked.worker import Worker
from gpumorph.planning.plan import Distance, DistancePass


def apply(step: Distance, mask: da.Array, worker: Worker) -> list[da.Array]:
    """Return the distances, and the indices if they are asked for."""
    state = [mask]
    for axis in step.passes:
        state = [part.rechunk(_spanning(mask, axis.axis)) for part in state]
        dtypes = [axis.store if axis.result is None else axis.result] + ["i8"] * bool(axis.place)
        # These chunks are pairs, which Dask only passes on.
        run = functools.partial(_pass, axis, worker)
        pairs = worker.map(f"distance-axis{axis.axis}", run, state, dtypes[0])
        state = [
            worker.map("pick", operator.itemgetter(n), [pairs], t) for n, t in enumerate(dtypes)
        ]
    if step.indexed:
        run = functools.partial(_coordinates, step.digits(), worker)
        chunks = ((len(step.indexed),), *state[1].chunks)
        state[1] = worker.map("indices", run, state[1:], "i8", chunks=chunks, new_axis=0)
    return state


def _spanning(mask: da.Array, axis: int) -> tuple[int, ...]:
    """Return chunks as long as the axis, and thinner along others so as to be no larger."""
    sizes, most = list(mask.chunksize), math.prod(mask.chunksize)
    sizes[axis] = mask.shape[axis]
    for other in range(mask.ndim):
        if other != axis:
            sizes[other] = min(sizes[other], max(sizes[other] * most // math.prod(sizes), 1))
    return tuple(sizes)


def _pass(step: DistancePass, worker: Worker, *state: Array) -> list[Array]:
    backend = worker.choose(state[0])[1]
    with settings.config(threads=1), backend.at(state[0]):
        adopted = [*map(backend.adopt, state), None][:2]
        results = backend.distance_pass(step, adopted, owned=False)
        return [arrays.deliver(result, state[0]) for result in results if result is not None]


def _coordinates(digits: list[tuple[int, int]], worker: Worker, codes: Array) -> Array:
    backend = worker.choose(codes)[1]
    with backend.at(codes):
        return arrays.deliver(backend.coordinates(backend.adopt(codes), digits), codes)
