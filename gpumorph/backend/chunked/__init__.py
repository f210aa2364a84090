"""Dask arrays: each step of a plan is split over the chunks, which run on their own backend.

Steps that see only a bounded distance are fused, and share one exchange of halos. Any other
step has a module here, which is a `ChunkedPrimitive`.

`steps.run_steps` cannot serve here, since it takes one step at a time, while the steps to fuse are
found by going backwards from the result.
"""

import functools
from collections.abc import Sequence
from typing import Any, Protocol

import dask.array as da
import numpy as np

from gpumorph import arrays
from gpumorph.arrays import Array
from gpumorph.backend import modules
from gpumorph.backend.chunked import local
from gpumorph.backend.chunked.call import Call
from gpumorph.backend.chunked.stored import as_declared
from gpumorph.backend.chunked.worker import Chooser, Worker, name_for
from gpumorph.planning.plan import Plan
from gpumorph.planning.step import Step


class ChunkedPrimitive(Protocol):
    """The module that runs one kind of step whose reach is unbounded."""

    WORKS_AT_THE_CALL: bool  # whether `run` computes, and does not only make tasks

    def run(self, worker: Worker, step: Any, operands: list[da.Array], /) -> Any:
        """Return a Dask array, or a pair of them. `step` is of the module's subclass of `Step`."""


def run(
    plan: Plan, images: Sequence[Array], choose: Chooser
) -> da.Array | tuple[da.Array, da.Array]:
    """Return a plan's lazy result, cut like the first Dask array among the images.

    If the plan has a second result, return the pair of both.
    """
    like = next(image for image in images if isinstance(image, da.Array))
    with Call(images) as call:
        return _run(plan, images, like, Worker(choose, like._meta, call))


def _run(
    plan: Plan, images: Sequence[Array], like: da.Array, worker: Worker
) -> da.Array | tuple[da.Array, da.Array]:
    # Chunks of no size have no border to exchange, so they are left out.
    chunks = tuple(tuple(size for size in sizes if size) or (0,) for sizes in like.chunks)
    # The plan's values by their numbers: at first the images, and then the results of steps.
    at_the_call = like.size > 0 and any(map(_works_at_the_call, plan.steps))
    given = taken(worker, images, at_the_call)
    values = {number: worker.rechunked(image, chunks) for number, image in enumerate(given)}
    extras: list[da.Array] = []

    def value(number: int) -> da.Array:
        """Return a value of the plan, and make the tasks for it if it is new."""
        if number in values:
            return values[number]
        step = plan.steps[number - plan.inputs]

        if like.size == 0:
            values[number] = worker.holding(np.zeros(like.shape, step.dtype))
            extra = step.extra(like.shape)
            if extra is not None:
                extras.append(worker.holding(np.zeros(extra.shape, extra.dtype)))
            return values[number]

        is_pointwise = False
        if step.reach(like.ndim) is None:
            primitive: ChunkedPrimitive = modules.find(step.primitive, "chunked")
            result = primitive.run(worker, step, [value(source) for source in step.sources])
            if isinstance(result, tuple):
                result, second = result
                extras.append(second)
        else:
            part, sources = local.extract(plan, number, known=values.keys())
            result = local.apply(part, [value(source) for source in sources], worker)
            is_pointwise = not any(part.reach(like.ndim) or ())
        values[number] = worker.rechunked(result, chunks)
        # A pointwise step is quicker to compute again than to write and read.
        if worker.store is not None and at_the_call and not is_pointwise:
            (values[number],) = worker.store.stored(values[number])
        return values[number]

    last = plan.inputs + len(plan.steps) - 1
    result = value(last)
    if worker.store is not None and at_the_call:
        (result,) = worker.store.stored(result)
        worker.store.discard_all_but(result)
    elif worker.store is not None and plan.reach(like.ndim) != (0,) * like.ndim:
        worker.store.note_costly(result)

    result = _cut_like(result, like)
    if plan.keeps_dtype and result.dtype == arrays.native(images[0].dtype):
        result = result.astype(images[0].dtype)  # This restores the image's byte order.
    return (result, _cut_like(extras[0], like)) if extras else result


def _works_at_the_call(step: Step) -> bool:
    is_unbounded = step.reach(0) is None  # Any rank tells whether there is a bound.
    return is_unbounded and modules.find(step.primitive, "chunked").WORKS_AT_THE_CALL


def taken(worker: Worker, images: Sequence[Array], at_the_call: bool) -> list[da.Array]:
    """Return a caller's images as Dask arrays, whose chunks are checked to have their dtypes.

    With a scratch folder, an operator that works at the call stores the images now.
    """

    def checked(lazy: da.Array) -> da.Array:
        return worker.map("check", functools.partial(as_declared, lazy.dtype), [lazy], lazy.dtype)

    lazy_images = [da.asarray(image) for image in images]
    if worker.store is None:
        return [*map(checked, lazy_images)]
    lazy_images = [worker.store.taken(image, checked) for image in lazy_images]
    return worker.store.stored(*lazy_images) if at_the_call else lazy_images


def _cut_like(array: da.Array, like: da.Array) -> da.Array:
    """Give an array whose last axes are the image's that image's chunks."""
    if array.shape[-like.ndim :] != like.shape:
        return array
    uncut = [(length,) for length in array.shape[: -like.ndim]]
    chunks = (*uncut, *like.chunks)
    if array.size == 0:  # Dask does not cut what is empty.
        nothing = arrays.empty_like(array._meta, array.dtype, array.shape)
        name = name_for("empty", array, chunks)
        return da.from_array(nothing, chunks, name, asarray=False, meta=array._meta)
    return array.rechunk(chunks)
