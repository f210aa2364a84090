"""Calls whose arrays no kernel can read. Dask makes tasks of them, a library that differentiates
gathers their winners, and any other computes them with its own operations, by the array API."""

import dataclasses
import functools
from collections.abc import Sequence
from typing import Any

from gpumorph import arrays, dispatch, libraries, settings, validation
from gpumorph.backend.protocol import Routine
from gpumorph.calls.operands import Operand
from gpumorph.libraries.interface import Guest, Unreadable
from gpumorph.libraries.plain import Plain
from gpumorph.planning import planner
from gpumorph.planning.plan import Plan
from gpumorph.planning.recipe import Recipe, Request


def obstacle(images: tuple[Operand, ...], request: Request) -> str | None:
    """Return why the kernels cannot serve a call, if they cannot."""
    if any(footprint._live is not None for footprint in request.footprints):
        return "the heights have a gradient"
    return next(filter(None, (image.layout.obstacle for image in images)), None)


def planned(
    recipe: Recipe,
    request: Request,
    images: tuple[Operand, ...],
    backend: str | None,
    order: tuple[int, ...] | None,
) -> tuple[Plan, Routine | None]:
    """Return the plan of such a call, and a routine that takes its images as guests.

    There is none if the call should be made on detached images instead.
    """
    reason = obstacle(images, request)
    chunked = next((image for image in images if image.layout.is_chunked), None)
    live = next((each for each in request.footprints if each._live is not None), None)
    if live is not None and chunked is not None:
        raise TypeError("heights with a gradient cannot be used on a Dask array")
    if chunked is not None:
        for layout in (image.layout for image in images):
            if layout.obstacle and not layout.is_chunked:
                raise Unreadable.because(
                    "an image beside a Dask array must be read", layout.obstacle
                )
        return _chunked(recipe, request, chunked, backend, order)
    asked = backend and validation.choice("backend", backend, settings.BACKENDS)
    if live is not None or any(image.layout.is_differentiated for image in images):
        return _differentiable(recipe, request, images[0], reason, asked or None, live)
    if asked in ("cpu", "cuda"):
        raise Unreadable.because(f"the {backend} backend must read the image", reason)
    plan = _portable(recipe, request, reason)
    return plan, functools.partial(_in_their_library, plan)


def _chunked(
    recipe: Recipe,
    request: Request,
    image: Operand,
    backend: str | None,
    order: tuple[int, ...] | None,
) -> tuple[Plan, Routine]:
    from gpumorph.backend import chunked

    name, why = dispatch.choose(backend, image.on_device)
    why = f"{why}; chunk by chunk, as Dask tasks"
    request = request._replace(backend=name, why=why, chunked=True)
    plan = planner.plan(recipe, request.transposed(order))
    # The setting holds where the call is made, and "auto" is decided where each chunk is.
    choose = functools.partial(dispatch.for_chunk, backend or settings.default_backend())

    def run(images: Sequence[Any], _: None) -> Any:
        return chunked.run(plan, images, choose)

    routine = run if order is None else arrays.transposing(run, order)
    return plan, lambda guests, _: routine(
        [g.source if g.view is None else g.view for g in guests], None
    )


def _portable(recipe: Recipe, request: Request, reason: str | None) -> Plan:
    from gpumorph.backend import portable

    why = f"through the array API, since {reason}"
    plan = planner.plan(recipe, request._replace(backend="portable", why=why))
    if not portable.can_run(plan):
        raise Unreadable.because("this operator must read the image's memory", reason)
    return dataclasses.replace(plan, backend="reference")


def _in_their_library(plan: Plan, guests: Sequence[Guest], _: Any) -> Any:
    from gpumorph.backend import portable

    return portable.run(plan, _alike(guests, next(g.source for g in guests if g.view is None)))


def _differentiable(
    recipe: Recipe,
    request: Request,
    image: Operand,
    reason: str | None,
    backend: str | None,
    live: Any,
) -> tuple[Plan, Routine | None]:
    from gpumorph.backend import differentiable

    name, why = dispatch.choose(backend, "cuda" in image.layout.place)
    if request.method != "auto":  # It must apply, though it has no say in finding the winners.
        planner.plan(recipe, request._replace(backend=name))
    shape = request.shape
    if (
        live is not None
    ):  # So large a shape keeps the window from being folded, and its heights apart.
        shape = tuple(length and max(length, *live.shape) for length in shape)
    why = f"{why}; the kernels find the winners, which are then gathered, since {reason}"
    asked = request._replace(backend="portable", why=why, shape=shape, method="auto", stepwise=True)
    plan = dataclasses.replace(planner.plan(recipe, asked), backend=name)
    if differentiable.has_no_gradient(plan):
        return plan, None
    if not differentiable.can_run(plan):
        raise Unreadable.because("this operator has no gradient", reason)
    heights = live and live._live

    def run(guests: Sequence[Guest], winners: Any) -> Any:
        leader = next((guest.source for guest in guests if guest.view is None), heights)
        evaluation = differentiable.Evaluation(libraries.owner(leader), winners, backend, heights)
        return evaluation.run(plan, _alike(guests, leader))

    return plan, run


def _alike(guests: Sequence[Guest], leader: Any) -> list[Any]:
    """Return the images in the library of one array, and on its device."""
    from array_api_compat import array_namespace, device

    images = [_in(array_namespace(leader), guest, device=device(leader)) for guest in guests]
    if len({str(image.dtype) for image in images}) > 1:
        raise TypeError("the images must be of one library and dtype, since no kernel can read one")
    return images


def _in(xp: Any, guest: Guest, **where: Any) -> Any:
    """Return an image for a library's operations. Some warn unless a NumPy array is a copy."""
    if guest.view is not None and (isinstance(guest, Plain) or not guest.shows_memory):
        return xp.asarray(guest.view.copy(), **where)
    return guest.source
