"""A checked and planned call: run by an operator, or shown by `explain`."""

import dataclasses
import functools
import inspect
from collections.abc import Callable
from typing import Any, NamedTuple, ParamSpec

import numpy as np

from gpumorph import arrays, dispatch, validation
from gpumorph.arrays import Array
from gpumorph.backend import execution
from gpumorph.backend.protocol import NoCompiler
from gpumorph.guests import Guest
from gpumorph.operators import checks, repeats
from gpumorph.planning import builder, planner
from gpumorph.planning.plan import Distance, Plan
from gpumorph.settings import BACKENDS, default_backend

Arguments = ParamSpec("Arguments")

_IMAGES = ("image", "marker", "mask", "a", "b")  # as the first parameters of operators are named


class Call(NamedTuple):
    plan: Plan
    run: Callable[[], Any]


def prepare(
    recipe: builder.Recipe,
    images: tuple[Array, ...],
    backend: str | None,
    out: Array | None,
    axes: tuple[int, ...] = (),
    **options: Any,
) -> Call:
    """Plan a recipe for checked images. `options` are the other fields of a `Request`."""

    def plan(
        name: str, why: str, shape: tuple[int, ...], axes: tuple[int, ...], **more: Any
    ) -> Plan:
        dtype = arrays.native(images[0].dtype)
        request = builder.Request(name, why, len(images), shape, dtype, axes, **options, **more)
        return planner.plan(recipe, request)

    guests = [image for image in images if isinstance(image, Guest)]
    for guest in guests:
        if guest.view is None:
            if out is not None:
                reason = guest.obstacle or "it is a Dask array"
                raise TypeError(
                    f"out cannot be used with this image, since {reason}; use the result"
                )
            sources = [image.source if isinstance(image, Guest) else image for image in images]
            route = _chunked if guest.is_chunked else _portable
            return route(
                functools.partial(plan, shape=guest.shape, axes=axes), guest, sources, backend
            )

    target = None if out is None else checks.out(out, images[0], options.get("result"))
    views = tuple(map(_view, images)) if guests else images
    name, why = dispatch.choose(backend, views[0])
    if dispatch.may_change():
        repeats.forget()
    # Which of two equally near pixels is named must not depend on the layout in memory.
    shape, order = views[0].shape, None if options.get("indices") else arrays.memory_order(views[0])
    if order is not None:
        shape, axes = tuple(shape[axis] for axis in order), tuple(map(order.index, axes))
    planned = plan(name, why, shape, axes)

    def run() -> Any:
        result, indices = _run(planned, views, _view(target), order)
        if isinstance(images[0], Guest):
            result = result if out is not None else images[0].hand_back(result)
            indices = None if indices is None else images[0].hand_back(indices)
        for guest in guests:
            guest.release()
        if isinstance(target, Guest):
            target.release(written=True)
        result = result if out is None else out
        return result if indices is None else (result, indices)

    return Call(planned, run)


def _view(array: Array) -> Array:
    return array.view if isinstance(array, Guest) else array


def _run(
    plan: Plan, images: tuple[Array, ...], out: Array | None, order: tuple[int, ...] | None
) -> tuple[Array, Array | None]:
    """Return the result and any indices. The plan is for the images transposed into `order`."""
    image = images[0]
    if image.size == 0:
        dtype = plan.steps[-1].dtype
        same = plan.keeps_dtype and dtype == arrays.native(image.dtype)
        count = sum(len(step.indexed) for step in plan.steps if isinstance(step, Distance))
        indices = arrays.empty_like(image, np.dtype(np.int64), (count, *image.shape))
        return arrays.empty_like(image, image.dtype if same else dtype), indices if count else None
    if order is not None:
        images = tuple(image.transpose(order) for image in images)
        out = None if out is None else out.transpose(order)
    backend = dispatch.load(plan.backend)
    result = execution.run(backend, plan, images, out)
    if order is None:
        again = backend.replay(plan, images, out) or functools.partial(execution.run, backend, plan)
        repeats.note(again, images, out, result, any_shape=plan.any_shape)
    if isinstance(result, tuple):
        return result
    return result if order is None else result.transpose(np.argsort(order).tolist()), None


def _portable(
    plan: Callable[..., Plan], guest: Guest, sources: list[Any], backend: str | None
) -> Call:
    from gpumorph.backend.reference import portable

    if backend is not None and validation.choice("backend", backend, BACKENDS) in ("cpu", "cuda"):
        raise TypeError(
            f"the {backend} backend cannot take the image, since {guest.obstacle}; "
            f"leave backend out, or {arrays.CURE}"
        )
    if len({str(source.dtype) for source in sources}) > 1:
        raise TypeError(
            f"the images must be of one library and dtype, since for one {guest.obstacle}"
        )
    planned = plan("portable", f"through the array API, since {guest.obstacle}")
    if not planned.is_portable:
        raise TypeError(
            f"this operator must read the image's memory, but {guest.obstacle}; {arrays.CURE}"
        )
    planned = dataclasses.replace(planned, backend="reference")
    return Call(planned, lambda: portable.run(planned, sources))


def _chunked(
    plan: Callable[..., Plan], guest: Guest, sources: list[Any], backend: str | None
) -> Call:
    from gpumorph.backend import chunked

    name, why = dispatch.choose(backend, guest.source._meta)
    planned = plan(name, f"{why}; chunk by chunk, as Dask tasks", chunked=True)
    # The setting holds where the call is made, and "auto" is decided where each chunk is.
    choose = functools.partial(dispatch.for_chunk, backend or default_backend())
    return Call(planned, lambda: chunked.run(planned, sources, choose))


def operator(check_and_plan: Callable[Arguments, Call]) -> Callable[Arguments, Array]:
    """Make a public operator of a function that checks its arguments and returns a `Call`."""

    signature = inspect.signature(check_and_plan).replace(return_annotation=Array)

    @functools.wraps(check_and_plan)
    def run(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Array:
        try:
            return check_and_plan(*args, **kwargs).run()
        except NoCompiler as error:
            dispatch.give_up_cpu(error)
            return check_and_plan(*args, **kwargs).run()

    vars(run).update(__signature__=signature, _prepare=check_and_plan)
    return repeats.repeatable(run, _IMAGES, ("out",))


def explain(operator: Callable[..., Array], /, *args: Any, **kwargs: Any) -> Plan:
    """Return the plan of a call without running it.

    Parameters
    ----------
    operator : callable
        A gpumorph operator, such as `opening`.
    *args, **kwargs
        Its arguments, which are checked as in the real call.

    Returns
    -------
    plan
        Has the attributes ``backend`` and ``method``, and prints each pass and its reason.

    Examples
    --------
    >>> plan = gm.explain(gm.opening, np.zeros((512, 512), np.uint8), gm.box(51, 51))
    >>> plan.backend, plan.method
    ('cpu', 'van_herk')
    """
    check_and_plan = getattr(operator, "_prepare", None)
    if check_and_plan is None:
        raise TypeError(f"operator must be a gpumorph operator such as gm.erode, got {operator!r}")
    return check_and_plan(*args, **kwargs).plan
