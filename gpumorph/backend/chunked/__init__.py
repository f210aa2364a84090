"""Dask arrays: each step of a plan is split over the chunks, which run on their own backend.

Steps that see only a bounded distance are fused, and share one exchange of halos.
"""

from collections.abc import Sequence
from typing import Any

import dask.array as da

from gpumorph import arrays
from gpumorph.arrays import Array
from gpumorph.backend.chunked import distance, local, positional, reconstruct
from gpumorph.backend.chunked.worker import Chooser, Worker
from gpumorph.planning.plan import Contrast, Distance, Plan, Reconstruct, Rim


def run(plan: Plan, images: Sequence[Array], choose: Chooser) -> Any:
    """Return the result with the chunks of the first Dask array among the images."""
    like = next(image for image in images if isinstance(image, da.Array))
    # Chunks of no size have no border to exchange.
    chunks = tuple(tuple(size for size in sizes if size) or (0,) for sizes in like.chunks)
    values = {n: da.asarray(image).rechunk(chunks) for n, image in enumerate(images)}
    worker, indices = Worker(choose, like._meta), []

    def value(number: int) -> da.Array:
        if number not in values:
            step = plan.steps[number - plan.inputs]
            if like.size == 0:
                result = worker.empty(like.chunks, step.dtype)
                count = len(step.indexed) if isinstance(step, Distance) else 0
                indices.extend([worker.empty(((count,), *like.chunks), "i8")] * (count > 0))
            elif isinstance(step, Reconstruct):
                result = reconstruct.apply(step, worker, *map(value, step.sources))
            elif isinstance(step, Rim):
                result = positional.rim(step, value(step.sources[0]), worker)
            elif isinstance(step, Contrast):
                result = positional.contrast(step, worker, *map(value, step.sources))
            elif isinstance(step, Distance) and step.reach is None:
                result, *found = distance.apply(step, value(step.sources[0]), worker)
                indices.extend(found)
            else:
                part, sources = local.extract(plan, number, known=values.keys())
                result = local.apply(part, [value(source) for source in sources], worker)
            values[number] = result.rechunk(chunks)
        return values[number]

    result = value(plan.inputs + len(plan.steps) - 1).rechunk(like.chunks)
    if plan.keeps_dtype and result.dtype == arrays.native(images[0].dtype):
        result = result.astype(images[0].dtype)
    return (result, indices[0].rechunk((-1, *like.chunks))) if indices else result
