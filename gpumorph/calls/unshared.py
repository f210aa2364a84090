"""Calls whose arrays no kernel can read. Dask makes tasks of them, and any other library computes
them with its own operations, by the array API."""

import dataclasses
import functools
from collections.abc import Sequence
from typing import Any

from gpumorph import arrays, dispatch, settings, validation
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
) -> tuple[Plan, Routine]:
    """Return the plan of such a call, and a routine that takes its images as guests."""
    reason = obstacle(images, request)
    chunked = next((image for image in images if image.layout.is_chunked), None)
    for footprint in request.footprints:
        if footprint._live is not None:
            if chunked is not None:
                raise TypeError("heights with a gradient cannot be used on a Dask array")
            # So large a shape keeps the window from being folded, which would mix the heights up.
            shape = tuple(length and max(length, *footprint.shape) for length in request.shape)
            plan = _portable(recipe, request._replace(shape=shape), reason, "the heights")
            return plan, functools.partial(_with_heights, plan, footprint._live)
    if chunked is not None:
        for layout in (image.layout for image in images):
            if layout.obstacle and not layout.is_chunked:
                raise Unreadable.because(
                    "an image beside a Dask array must be read", layout.obstacle
                )
        return _chunked(recipe, request, chunked, backend, order)
    asked = backend and validation.choice("backend", backend, settings.BACKENDS)
    if asked in ("cpu", "cuda"):
        raise Unreadable.because(f"the {backend} backend must read the image", reason)
    plan = _portable(recipe, request, reason, "the image's memory")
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


def _portable(recipe: Recipe, request: Request, reason: str | None, needed: str) -> Plan:
    from gpumorph.backend import portable

    why = f"through the array API, since {reason}"
    plan = planner.plan(recipe, request._replace(backend="portable", why=why))
    if not portable.can_run(plan):
        raise Unreadable.because(f"this operator must read {needed}", reason)
    return dataclasses.replace(plan, backend="reference")


def _in_their_library(plan: Plan, guests: Sequence[Guest], _: None) -> Any:
    from array_api_compat import array_namespace, device

    from gpumorph.backend import portable

    leader = next(guest for guest in guests if guest.view is None)
    xp, home = array_namespace(leader.source), device(leader.source)
    images = [_in(xp, guest, device=home) for guest in guests]
    if len({str(image.dtype) for image in images}) > 1:
        raise TypeError(
            f"the images must be of one library and dtype, since for one {leader.obstacle}"
        )
    return portable.run(plan, images)


def _with_heights(plan: Plan, heights: Any, guests: Sequence[Guest], _: None) -> Any:
    from array_api_compat import array_namespace

    from gpumorph.backend import portable

    xp = array_namespace(heights)
    image = _in(xp, guests[0])
    return portable.run(plan, [image], xp.astype(xp.reshape(heights, (-1,)), image.dtype))


def _in(xp: Any, guest: Guest, **where: Any) -> Any:
    """Return an image for a library's operations. Some warn unless a NumPy array is a copy."""
    if guest.view is not None and (isinstance(guest, Plain) or not guest.shows_memory):
        return xp.asarray(guest.view.copy(), **where)
    return guest.source
