"""Dask arrays: each step of a plan is split over the chunks, which run on their own backend.

Steps that see only a bounded distance are fused, and share one exchange of halos. Any other
step has a module here, whose `run` takes a `Worker`, the step and its operands.
"""

import functools
from collections.abc import Sequence
from typing import Any

import dask.array as da
import numpy as np

from gpumorph import arrays
from gpumorph.arrays import Array
from gpumorph.backend import modules
from gpumorph.backend.chunked import local
from gpumorph.backend.chunked.worker import Chooser, Worker, name_for
from gpumorph.planning.plan import Plan


def run(plan: Plan, images: Sequence[Array], choose: Chooser) -> Any:
    """Return the result with the chunks of the first Dask array among the images."""
    like = next(image for image in images if isinstance(image, da.Array))
    # Chunks of no size have no border to exchange.
    chunks = tuple(tuple(size for size in sizes if size) or (0,) for sizes in like.chunks)
    worker = Worker(choose, like._meta)
    values = {n: checked(worker, image).rechunk(chunks) for n, image in enumerate(images)}
    extras: list[da.Array] = []

    def value(number: int) -> da.Array:
        if number not in values:
            step = plan.steps[number - plan.inputs]
            if like.size == 0:
                result = worker.holding(np.zeros(like.shape, step.dtype))
                if extra := step.extra(like.shape):
                    extras.append(worker.holding(np.zeros(*extra)))
            elif step.reach(like.ndim) is None:
                module = modules.find(step.primitive, "chunked")
                result = module.run(worker, step, [value(source) for source in step.sources])
                if isinstance(result, tuple):
                    result, extra = result
                    extras.append(extra)
            else:
                part, sources = local.extract(plan, number, known=values.keys())
                result = local.apply(part, [value(source) for source in sources], worker)
            values[number] = result if like.size == 0 else result.rechunk(chunks)
        return values[number]

    result = _cut_like(value(plan.inputs + len(plan.steps) - 1), like)
    if plan.keeps_dtype and result.dtype == arrays.native(images[0].dtype):
        result = result.astype(images[0].dtype)
    return (result, _cut_like(extras[0], like)) if extras else result


def checked(worker: Worker, image: Array) -> da.Array:
    """Dask never compares a chunk with what was declared, and the kernels would misread it."""
    if not isinstance(image, da.Array):
        return da.asarray(image)
    return worker.map("check", functools.partial(_as_declared, image.dtype), [image], image.dtype)


def _as_declared(dtype: np.dtype, chunk: Array) -> Array:
    if arrays.native(chunk.dtype) != arrays.native(dtype):
        raise TypeError(
            f"the Dask array is declared {dtype}, but a chunk of it is {chunk.dtype}; "
            "give map_blocks the dtype that its function returns"
        )
    return chunk


def _cut_like(array: da.Array, like: da.Array) -> da.Array:
    """Give an array whose last axes are the image's that image's chunks."""
    if array.shape[-like.ndim :] != like.shape:
        return array
    chunks = (*((length,) for length in array.shape[: -like.ndim]), *like.chunks)
    if array.size == 0:  # Dask does not cut what is empty.
        nothing = arrays.empty_like(array._meta, array.dtype, array.shape)
        name = name_for("empty", array, chunks)
        return da.from_array(nothing, chunks, name, asarray=False, meta=array._meta)
    return array.rechunk(chunks)
