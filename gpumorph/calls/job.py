"""A job: what a public function makes of its arguments. It is planned, and has yet to run."""

import dataclasses
import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from gpumorph import arrays, dispatch, settings
from gpumorph.arrays import Array
from gpumorph.backend import execution
from gpumorph.backend.protocol import Routine
from gpumorph.calls import checks, operands, unshared
from gpumorph.calls.operands import Operand
from gpumorph.planning import planner
from gpumorph.planning.plan import Plan
from gpumorph.planning.recipe import Recipe, Request


@dataclasses.dataclass
class Job:
    """Its routine takes all the arrays of a call, in the order of their numbers.

    If the job has a `result`, the routine also takes a fresh array of that shape and dtype to
    write into, or None. If it `takes_guests`, the routine takes the function that finds winners.
    """

    prepare: Callable[[], Routine]
    plan: Plan | None = None
    result: tuple[tuple[int, ...], np.dtype] | None = None
    takes_guests: bool = False  # It computes in their own library, and not on views.
    detaches: bool = False  # Its result has no gradient, so its arrays need none.
    routine: Routine | None = dataclasses.field(default=None, init=False)

    def prepared(self) -> Routine:
        """Make the routine, which may compile kernels. So `explain` never does."""
        self.routine = self.prepare()
        return self.routine

    def after(self, action: Callable[[], Any]) -> "Job":
        """Return a job that calls a function each time before it starts."""

        def run(routine: Routine, given: Sequence[Array], into: Array | None) -> Any:
            action()
            return routine(given, into)

        return dataclasses.replace(self, prepare=lambda: functools.partial(run, self.prepare()))

    def then(self, finish: Callable[[Sequence[Array], Any], Any]) -> "Job":
        """Return a job whose result is ``finish(arrays, this job's result)``."""

        def run(routine: Routine, given: Sequence[Array], _: None) -> Any:
            return finish(given, routine(given, None))

        return Job(lambda: functools.partial(run, self.prepare()), self.plan)


def job(
    recipe: Recipe,
    images: tuple[Operand, ...],
    options: tuple[Any, ...],
    *,
    backend: str | None,
    out: Any,
    axes: tuple[int, ...] = (),
    method: str = "auto",
    result: np.dtype | None = None,
    ordered: bool = False,
    batch_first: bool = False,
) -> Any:
    """Plan a recipe for checked images. To its callers, a public function returns the result.

    `result` is the result's dtype, if that is not the first image's. With `batch_first`, the recipe
    sees the images with the batch's axes in front. `Request` explains the rest.
    """
    first = images[0]
    request = request_for(images, axes, options, checks.method(method), ordered)
    order = None if ordered else first.layout.order
    if batch_first:
        order = _batch_first(order, first.ndim, axes)

    if obstacle := unshared.obstacle(images, request):
        plan, routine = unshared.planned(recipe, request, images, backend, order)
        if routine is None:
            return Job(lambda: _never, plan, detaches=True)
        if out is not None:
            raise TypeError(f"out cannot be used with this image, since {obstacle}; use the result")
        return Job(lambda: _picking(routine, images, None), plan, takes_guests=True)

    if out is not None:
        operands.alike("out", operands.image("out", out), "the result", first, result)
    return in_memory(recipe, request, images, backend, out, order)


def on_the_host(recipe: Recipe, *images: Operand) -> Any:
    """Plan a recipe whose steps have no CUDA kernel, and see all axes in the order given.

    The default backend is part of every job's key, so reading it here is safe.
    """
    axes = tuple(range(images[0].ndim))
    backend = settings.host_backend()
    return job(recipe, images, (), backend=backend, out=None, axes=axes, ordered=True)


def request_for(
    images: tuple[Operand, ...],
    axes: tuple[int, ...],
    options: tuple[Any, ...],
    method: str = "auto",
    ordered: bool = False,
) -> Request:
    """Return what the planner needs to know, but for the backend."""
    first = images[0]
    dtypes = tuple(arrays.native(image.dtype) for image in images)
    most = first.size if first.any_shape else 0
    return Request("", "", first.shape, dtypes, axes, options, method, ordered, most_pixels=most)


def in_memory(
    recipe: Recipe,
    request: Request,
    images: tuple[Operand, ...],
    backend: str | None,
    out: Operand | None,
    order: tuple[int, ...] | None,
) -> Job:
    """Return the job that runs a recipe on the kernels, with the images transposed into `order`."""
    first = images[0]
    name, why = dispatch.choose(backend, first.on_device)
    if not (request.ordered or first.any_shape):
        order = _single_first(order, request)
    plan = planner.plan(recipe, request._replace(backend=name, why=why).transposed(order))

    def prepare() -> Routine:
        if first.size == 0:
            return _picking(functools.partial(_of_nothing, plan, order), images, out)
        loaded = dispatch.load(name)
        at_home = all(
            image.on_device == (name == "cuda") and image.dtype.isnative for image in images
        )
        is_plain = order is None and all(image.layout.is_plain for image in images)
        adopted = at_home and (is_plain or plan.any_shape)
        if at_home and out is None:
            routine = loaded.prepare(plan, adopted)
        else:
            routine = execution.delivering(loaded, plan, adopted)
        if adopted and not is_plain:
            routine = _on_copies(routine, len(images))
        return _picking(
            routine if order is None else arrays.transposing(routine, order), images, out
        )

    is_fresh = out is None and order is None and first.size > 0
    return Job(prepare, plan, (first.shape, plan.steps[-1].dtype) if is_fresh else None)


def _batch_first(
    order: tuple[int, ...] | None, rank: int, axes: tuple[int, ...]
) -> tuple[int, ...] | None:
    """Return an order of the axes with those of the batch in front. None is the usual one."""
    batch = [axis for axis in range(rank) if axis not in axes]
    order = (*batch, *(axis for axis in order or range(rank) if axis in axes))
    return None if order == tuple(range(rank)) else order


def _single_first(order: tuple[int, ...] | None, request: Request) -> tuple[int, ...] | None:
    """Move a last axis of length 1 forward, though not past a batch's. No pixel moves."""
    usual = tuple(range(len(request.shape)))
    axes = [*(order or usual)]
    if request.shape[axes[-1]] != 1 or math.prod(request.shape) == 1:
        return order
    first = next(at for at, axis in enumerate(axes) if axis in (request.axes or usual))
    axes[first:] = sorted(
        axes[first:],
        key=lambda a: (request.shape[a] != 1, a in request.axes and request.shape[a] == 1),
    )
    return None if tuple(axes) == usual else tuple(axes)


def _on_copies(routine: Routine, count: int) -> Routine:
    """A small view is copied at once, since asking how to adopt it would take longer."""
    if count == 1:
        return lambda images, out: routine((images[0].copy(),), out)
    return lambda images, out: routine([image.copy() for image in images], out)


def _picking(routine: Routine, images: tuple[Operand, ...], out: Operand | None) -> Routine:
    """Let a routine find its images and its `out` among all the arrays of a call."""
    numbers = [image.number for image in images]
    if numbers == list(range(images[0].total)):
        return routine

    def run(given: Sequence[Array], into: Array | None) -> Any:
        return routine([given[n] for n in numbers], into if out is None else given[out.number])

    return run


def _never(*_: Any) -> Any:
    raise AssertionError("the call is made again, on detached arrays")


def _of_nothing(
    plan: Plan, order: tuple[int, ...] | None, images: Sequence[Array], out: Array | None
) -> Any:
    """Return the results for an empty image, on which no kernel may run."""
    image = images[0]
    dtype = plan.steps[-1].dtype
    if out is None:
        same = plan.keeps_dtype and dtype == arrays.native(image.dtype)
        out = arrays.empty_like(image, image.dtype if same else dtype)
    extra = plan.extra(image.shape if order is None else image.transpose(order).shape)
    return out if extra is None else (out, arrays.zeros_like(image, extra.dtype, extra.shape))
