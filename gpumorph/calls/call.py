"""Planning a checked call, and running it or showing it to `explain`."""

import dataclasses
import functools
import inspect
from collections.abc import Callable
from contextvars import ContextVar
from typing import Any

import numpy as np

from gpumorph import arrays, dispatch, validation
from gpumorph.arrays import Array
from gpumorph.backend import execution
from gpumorph.backend.protocol import NoCompiler
from gpumorph.calls import checks, replay
from gpumorph.footprints.footprint import Footprint
from gpumorph.foreign import Guest, Unreadable, is_labelled
from gpumorph.hints import IS_IMAGE
from gpumorph.planning import planner
from gpumorph.planning.plan import Plan
from gpumorph.planning.recipe import Recipe, Request
from gpumorph.settings import BACKENDS, default_backend

_explaining = ContextVar("gpumorph.explaining", default=False)


def compute(
    recipe: Recipe,
    images: tuple[Array, ...],
    options: tuple[Any, ...],
    *,
    backend: str | None,
    out: Array | None,
    axes: tuple[int, ...] = (),
    method: str = "auto",
    result: np.dtype | None = None,
    ordered: bool = False,
    batch_first: bool = False,
) -> Any:
    """Run a recipe on checked images. Under `explain`, return its plan instead.

    `result` is the result's dtype, if that is not the first image's. With `batch_first`, the recipe
    sees the images with the batch's axes in front. `Request` explains the rest.
    """
    dtypes, method = tuple(arrays.native(image.dtype) for image in images), checks.method(method)

    def plan(
        name: str, why: str, shape: tuple[int, ...], axes: tuple[int, ...], chunked: bool = False
    ) -> Plan:
        request = Request(name, why, shape, dtypes, axes, options, method, ordered, chunked)
        return planner.plan(recipe, request)

    guests = [image for image in images if isinstance(image, Guest)]
    for footprint in options:
        if isinstance(footprint, Footprint) and footprint._live is not None:
            if out is not None:
                raise TypeError("out cannot be used with heights that have a gradient")
            return _with_gradients(functools.partial(plan, axes=axes), images[0], footprint)
    for guest in guests:
        if guest.view is None:
            if out is not None:
                reason = guest.obstacle or "it is a Dask array"
                raise TypeError(
                    f"out cannot be used with this image, since {reason}; use the result"
                )
            sources = [image.source if isinstance(image, Guest) else image for image in images]
            if not guest.is_chunked:
                return _portable(functools.partial(plan, axes=axes), guest, sources, backend)
            order = _batch_first(None, guest.ndim, axes) if batch_first else None
            return _chunked(plan, guest, sources, backend, axes, order)

    target = None if out is None else checks.out(out, images[0], result)
    views = tuple(map(_view, images)) if guests else images
    name, why = dispatch.choose(backend, views[0])
    if dispatch.may_change():
        replay.forget()
    shape, order = views[0].shape, None if ordered else arrays.memory_order(views[0])
    if batch_first:
        order = _batch_first(order, len(shape), axes)
    if order is not None:
        shape, axes = tuple(shape[axis] for axis in order), tuple(map(order.index, axes))
    planned = plan(name, why, shape, axes)

    if _explaining.get():
        return planned

    found, extra = _run(planned, views, _view(target), order)
    if isinstance(images[0], Guest):
        found = found if out is not None else images[0].hand_back(found)
        extra = None if extra is None else images[0].hand_back(extra)
    for guest in guests:
        guest.release()
    if isinstance(target, Guest):
        target.release(written=True)
    found = found if out is None else out
    return found if extra is None else (found, extra)


def _batch_first(
    order: tuple[int, ...] | None, rank: int, axes: tuple[int, ...]
) -> tuple[int, ...] | None:
    """Return an order of the axes with those of the batch in front. None is the usual one."""
    batch = [axis for axis in range(rank) if axis not in axes]
    order = (*batch, *(axis for axis in order or range(rank) if axis in axes))
    return None if order == tuple(range(rank)) else order


def _view(array: Array) -> Array:
    return array.view if isinstance(array, Guest) else array


def _run(
    plan: Plan, images: tuple[Array, ...], out: Array | None, order: tuple[int, ...] | None
) -> tuple[Array, Array | None]:
    """Return the result and any second one. The plan is for the images transposed into `order`."""
    image = images[0]
    if image.size == 0:
        dtype = plan.steps[-1].dtype
        same = plan.keeps_dtype and dtype == arrays.native(image.dtype)
        extra = plan.extra(image.shape if order is None else image.transpose(order).shape)
        zeros = None if extra is None else arrays.zeros_like(image, extra.dtype, extra.shape)
        return arrays.empty_like(image, image.dtype if same else dtype), zeros
    if order is not None:
        images = tuple(image.transpose(order) for image in images)
        out = None if out is None else out.transpose(order)
    again = execution.delivering(dispatch.load(plan.backend), plan)
    result = again(images, out)
    if order is None:
        replay.note(again, images, out, result, any_shape=plan.any_shape)
    result, extra = result if isinstance(result, tuple) else (result, None)
    return result if order is None else result.transpose(np.argsort(order).tolist()), extra


def _portable(
    plan: Callable[..., Plan], guest: Guest, sources: list[Any], backend: str | None
) -> Any:
    from array_api_compat import array_namespace, device

    from gpumorph.backend import portable

    if backend is not None and validation.choice("backend", backend, BACKENDS) in ("cpu", "cuda"):
        raise Unreadable.because(f"the {backend} backend must read the image", guest.obstacle)
    planned = plan("portable", f"through the array API, since {guest.obstacle}", guest.shape)
    if not portable.can_run(planned):
        raise Unreadable.because("this operator must read the image's memory", guest.obstacle)
    xp, home = array_namespace(guest.source), device(guest.source)
    sources = [xp.asarray(x.copy(), device=home) if arrays.is_plain_kind(x) else x for x in sources]
    if len({str(source.dtype) for source in sources}) > 1:
        raise TypeError(
            f"the images must be of one library and dtype, since for one {guest.obstacle}"
        )
    planned = dataclasses.replace(planned, backend="reference")
    return planned if _explaining.get() else portable.run(planned, sources)


def _with_gradients(plan: Callable[..., Plan], image: Array, footprint: Footprint) -> Any:
    """Filter through the array API of the heights' library."""
    from array_api_compat import array_namespace

    from gpumorph.backend import portable

    xp, heights = array_namespace(footprint._live), footprint._live
    if isinstance(image, Guest) and image.is_chunked:
        raise TypeError("heights with a gradient cannot be used on a Dask array")
    image = image.source if isinstance(image, Guest) else xp.asarray(image.copy())
    # So large a shape keeps the window from being folded, which would mix the heights' indices.
    shape = tuple(max(length, *footprint.shape) if length else 0 for length in image.shape)
    planned = plan("portable", "through the array API, since the heights have a gradient", shape)
    if not portable.can_run(planned):
        raise Unreadable.because("this operator must read the heights", "they have a gradient")
    planned = dataclasses.replace(planned, backend="reference")
    if _explaining.get():
        return planned
    return portable.run(planned, [image], xp.astype(xp.reshape(heights, (-1,)), image.dtype))


def _chunked(
    plan: Callable[..., Plan],
    guest: Guest,
    sources: list[Any],
    backend: str | None,
    axes: tuple[int, ...],
    order: tuple[int, ...] | None,
) -> Any:
    from gpumorph.backend import chunked

    name, why = dispatch.choose(backend, guest.source._meta)
    if order is not None:
        sources, axes = [each.transpose(order) for each in sources], tuple(map(order.index, axes))
    why = f"{why}; chunk by chunk, as Dask tasks"
    planned = plan(name, why, tuple(sources[0].shape), axes, chunked=True)
    if _explaining.get():
        return planned
    # The setting holds where the call is made, and "auto" is decided where each chunk is.
    choose = functools.partial(dispatch.for_chunk, backend or default_backend())
    found = chunked.run(planned, sources, choose)
    if order is None:
        return found
    result, *extra = found if isinstance(found, tuple) else (found,)
    result = result.transpose(np.argsort(order).tolist())
    return (result, *extra) if extra else result


def operator(function: replay.Function) -> replay.Function:
    """Make a public operator of a function that checks its arguments and returns `compute`'s."""

    @functools.wraps(function)
    def run(*args: Any, **kwargs: Any) -> Any:
        try:
            return function(*args, **kwargs)
        except NoCompiler as error:
            dispatch.give_up_cpu(error)
            return function(*args, **kwargs)

    images = [
        name
        for name, parameter in inspect.signature(function).parameters.items()
        if IS_IMAGE in getattr(parameter.annotation, "__metadata__", ())
    ]
    vars(run).update(_checked=function)
    return replay.repeatable(run, images, ("out",), is_native=True)  # type: ignore[return-value]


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
    function = getattr(operator, "_checked", None)
    if function is None:
        raise TypeError(f"operator must be a gpumorph operator such as gm.erode, got {operator!r}")
    token = _explaining.set(True)
    try:
        if any(map(is_labelled, (*args, *kwargs.values()))):
            from gpumorph.calls.adapters.labelled import unwrapped

            public = vars(operator)["_public"]
            return function(**unwrapped(public, public.named(args, kwargs))[1])
        return function(*args, **kwargs)
    finally:
        _explaining.reset(token)
