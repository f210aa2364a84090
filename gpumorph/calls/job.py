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
from gpumorph.backend.reference import offer as reference
from gpumorph.calls import auto, checks, operands, unshared
from gpumorph.calls.operands import Operand
from gpumorph.planning import planner
from gpumorph.planning.plan import Plan
from gpumorph.planning.recipe import Recipe, Request


@dataclasses.dataclass
class Job:
    """A planned call. `prepare` makes its routine, which is kept for later calls.

    The routine takes two arguments. The first is all the arrays of a call, in the order of their
    numbers. The second is None, but for two cases. If the job has a `result`, it may be a fresh
    array of that shape and dtype to write into. If the job `takes_guests`, it is the function that
    finds winners.
    """

    prepare: Callable[[], Routine]
    plan: Plan | None = None
    result: tuple[tuple[int, ...], np.dtype] | None = None
    takes_guests: bool = False  # The routine computes in the arrays' own library, not on views.
    detaches: bool = (
        False  # The result has no gradient, so the call is repeated on detached arrays.
    )
    # Returns the plan as it is now, for a job that chooses its backend at each call.
    current_plan: Callable[[], Plan] | None = None
    routine: Routine | None = dataclasses.field(default=None, init=False)

    def prepared(self) -> Routine:
        """Make the routine and keep it. This may compile kernels, so `explain` never calls it."""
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

        return Job(
            lambda: functools.partial(run, self.prepare()),
            self.plan,
            current_plan=self.current_plan,
        )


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
    heights: Operand | None = None,
) -> Any:
    """Plan a recipe for checked images, and return the `Job`.

    The return type is `Any` because an operator returns this job, while its signature must show
    users the array that the job computes.

    `result` is the result's dtype, if that is not the first image's. With `batch_first`, the recipe
    sees the images with the batch's axes in front. If `heights` are given, those of the footprint
    are indices into them. `Request` explains the other parameters.
    """
    first = images[0]
    request = request_for(images, axes, options, checks.method(method), ordered)
    order = None if ordered else first.layout.order
    if batch_first:
        order = _batch_first(order, first.ndim, axes)

    try:
        return _planned(recipe, request, images, backend, out, order, result, heights)
    except ValueError:
        if method == "auto" or not (dispatch.is_automatic(backend) and dispatch.status_of("cuda")):
            raise
    # The caller has named a method that perhaps only the GPU has.
    return _planned(recipe, request, images, "cuda", out, order, result, heights)


def _planned(
    recipe: Recipe,
    request: Request,
    images: tuple[Operand, ...],
    backend: str | None,
    out: Any,
    order: tuple[int, ...] | None,
    result: np.dtype | None,
    heights: Operand | None,
) -> Job:
    """Return the job of a request, whether or not the kernels can read its images."""
    first = images[0]
    obstacle = unshared.obstacle(images, request, heights)
    if obstacle:
        plan, routine = unshared.planned(recipe, request, images, backend, order, heights)
        if routine is None:
            return Job(lambda: _never_run, plan, detaches=True)
        if out is not None:
            raise TypeError(f"out cannot be used with this image, since {obstacle}; use the result")
        taken = images if heights is None else (*images, heights)
        return Job(lambda: _picking_arrays(routine, taken, None), plan, takes_guests=True)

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
    """Return what the planner needs to know. The true backend and its reason are put in later."""
    first = images[0]
    dtypes = tuple(arrays.native(image.dtype) for image in images)
    return Request(
        offer=reference.OFFER,
        why="",
        shape=first.shape,
        dtypes=dtypes,
        axes=axes,
        options=options,
        method=method,
        ordered=ordered,
        size_class=first.size_class,
    )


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
    on = functools.partial(_on_backend, recipe, request, images, out, order)
    if not dispatch.is_automatic(backend) or name == "reference" or first.size == 0:
        return on(name, why)

    def way(name: str) -> auto.Way:
        planned = on(name, why)
        assert planned.plan is not None
        return auto.Way(planned.plan, planned.prepare)

    if first.on_device:
        planned = on(name, why)
        reserve = functools.partial(way, "cpu")
        return dataclasses.replace(
            planned, prepare=lambda: auto.with_the_cpu_in_reserve(planned.prepare(), reserve)
        )
    if first.any_shape:
        return on("cpu", "so small an image is not worth sending to a GPU")

    on_the_cpu = way("cpu")
    contest = auto.Contest(on_the_cpu, functools.partial(way, "cuda"), first.shape, request.dtypes)
    return Job(lambda: contest.run, on_the_cpu.plan, current_plan=contest.plan)


def _on_backend(
    recipe: Recipe,
    request: Request,
    images: tuple[Operand, ...],
    out: Operand | None,
    order: tuple[int, ...] | None,
    name: str,
    why: str,
) -> Job:
    """Return the job of `in_memory` on the backend of this name."""
    first = images[0]
    loaded = dispatch.load(name)
    if not (request.ordered or first.any_shape):
        order = _unit_axes_forward(order, request)
    offer = loaded.offer_for(first.layout.place)
    plan = planner.plan(recipe, request._replace(offer=offer, why=why).transposed(order))

    def prepare() -> Routine:
        if first.size == 0:
            return _picking_arrays(functools.partial(_run_on_empty, plan, order), images, out)

        # Images are at home if they lie in the backend's memory, in native byte order.
        at_home = all(
            image.on_device == (name == "cuda") and image.dtype.isnative for image in images
        )
        is_plain = order is None and all(image.layout.is_plain for image in images)
        # Small images count as adopted even if they are strided, since `_on_copies` copies them.
        adopted = at_home and (is_plain or plan.any_shape)

        if at_home and out is None:
            routine = loaded.prepare(plan, adopted)
        else:
            routine = execution.delivering(loaded, plan, adopted)
        if adopted and not is_plain:
            routine = _on_copies(routine, len(images))
        if order is not None:
            routine = arrays.transposing(routine, order)
        return _picking_arrays(routine, images, out)

    can_take_fresh_array = out is None and order is None and first.size > 0
    result = (first.shape, plan.steps[-1].dtype) if can_take_fresh_array else None
    return Job(prepare, plan, result)


def _batch_first(
    order: tuple[int, ...] | None, rank: int, axes: tuple[int, ...]
) -> tuple[int, ...] | None:
    """Return an order of the axes with the batch's axes in front. None stands for C order."""
    c_order = tuple(range(rank))
    batch = [axis for axis in c_order if axis not in axes]
    spanned = [axis for axis in order or c_order if axis in axes]
    order = (*batch, *spanned)
    return None if order == c_order else order


def _unit_axes_forward(order: tuple[int, ...] | None, request: Request) -> tuple[int, ...] | None:
    """If the last axis has length 1, return an order with the axes of length 1 further forward.

    The batch's axes that are in front stay there. No pixel moves in memory.
    """
    c_order = tuple(range(len(request.shape)))
    axes = list(order or c_order)
    if request.shape[axes[-1]] != 1 or math.prod(request.shape) == 1:
        return order

    def precedence(axis: int) -> int:
        if request.shape[axis] != 1:
            return 2
        return 1 if axis in request.axes else 0

    spanned = request.axes or c_order
    start = next(position for position, axis in enumerate(axes) if axis in spanned)
    axes[start:] = sorted(axes[start:], key=precedence)
    return None if tuple(axes) == c_order else tuple(axes)


def _on_copies(routine: Routine, count: int) -> Routine:
    """Let a routine work on copies of its `count` images.

    Copying a small view takes less time than asking the backend how to adopt it.
    """
    if count == 1:
        return lambda images, out: routine((images[0].copy(),), out)
    return lambda images, out: routine([image.copy() for image in images], out)


def _picking_arrays(routine: Routine, images: tuple[Operand, ...], out: Operand | None) -> Routine:
    """Let a routine find its images and its `out` among all the arrays of a call."""
    numbers = [image.number for image in images]
    if numbers == list(range(images[0].total)):
        return routine

    def run(given: Sequence[Array], into: Array | None) -> Any:
        return routine([given[n] for n in numbers], into if out is None else given[out.number])

    return run


def _never_run(*_: Any) -> Any:
    """Stand in for the routine of a job that `detaches`."""
    raise AssertionError("the call is made again, on detached arrays")


def _run_on_empty(
    plan: Plan, order: tuple[int, ...] | None, images: Sequence[Array], out: Array | None
) -> Any:
    """Return the results for an empty image, on which no kernel may run."""
    image = images[0]
    dtype = plan.steps[-1].dtype
    if out is None:
        keeps_byte_order = plan.keeps_dtype and dtype == arrays.native(image.dtype)
        out = arrays.empty_like(image, image.dtype if keeps_byte_order else dtype)

    planned_shape = image.shape if order is None else image.transpose(order).shape
    extra = plan.extra(planned_shape)
    if extra is None:
        return out
    return out, arrays.zeros_like(image, extra.dtype, extra.shape)
