"""Calls whose arrays no kernel can read.

There are three ways to make such a call. Dask makes tasks of it. A library that differentiates
gathers the winners that the kernels find. Any other library computes the result with its own
operations, through the array API.
"""

import dataclasses
import functools
from collections.abc import Sequence
from types import ModuleType
from typing import Any

from gpumorph import arrays, dispatch, libraries, settings, validation
from gpumorph.arrays import Array
from gpumorph.backend.protocol import Routine
from gpumorph.calls import chunks
from gpumorph.calls.operands import ChannelHeights, Operand
from gpumorph.footprints.footprint import Footprint
from gpumorph.libraries.interface import Guest, Unreadable
from gpumorph.libraries.plain import Plain
from gpumorph.planning import planner
from gpumorph.planning.plan import Plan
from gpumorph.planning.recipe import Recipe, Request


def obstacle(
    images: tuple[Operand, ...], request: Request, heights: Operand | None = None
) -> str | None:
    """Return why the kernels cannot serve a call, if they cannot."""
    if heights is not None:
        return "the heights are trained, traced or on a device"
    if any(footprint._live is not None for footprint in request.footprints):
        return "the heights have a gradient"
    for image in images:
        if image.layout.obstacle:
            return image.layout.obstacle
    return None


def check_readable_or_chunked(images: Sequence[Operand], need: str) -> None:
    """Refuse an image that kernels can read neither whole nor in chunks. `need` says why."""
    for image in images:
        if image.layout.obstacle and not image.layout.is_chunked:
            raise Unreadable.because(need, image.layout.obstacle)


def view_or_dask_array(guest: Guest) -> Array:
    """Return the array of a guest that has passed `check_readable_or_chunked`."""
    return guest.source if guest.view is None else guest.view


def planned(
    recipe: Recipe,
    request: Request,
    images: tuple[Operand, ...],
    backend: str | None,
    order: tuple[int, ...] | None,
    heights: Operand | None = None,
) -> tuple[Plan, Routine | None]:
    """Return the plan of such a call, and a routine that takes its images and heights as guests.

    The routine is None if the call should be made on detached images instead.
    """
    reason = obstacle(images, request, heights)
    chunked = next((image for image in images if image.layout.is_chunked), None)
    trained = next((each for each in request.footprints if each._live is not None), None)
    if heights is not None:
        (trained,) = request.footprints

    if chunked is not None:
        if trained is not None:
            raise TypeError("heights with a gradient cannot be used on a Dask array")
        check_readable_or_chunked(images, "an image beside a Dask array must be read")
        return _chunked(recipe, request, chunked, backend, order)

    asked = validation.choice("backend", backend, settings.BACKENDS) if backend else None
    if trained is not None or any(image.layout.is_differentiated for image in images):
        return _differentiable(recipe, request, images[0], reason, asked, trained, heights)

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
    """Plan a call on Dask arrays. The routine builds tasks, and computes nothing yet."""
    from gpumorph.backend import chunked

    name, why = dispatch.choose(backend, image.on_device)
    if name == "cpu" and dispatch.is_automatic(backend):
        why = "each chunk goes to whichever of the CPU and the GPU should finish first"
    why = f"{why}; chunk by chunk, as Dask tasks"
    request = request._replace(offer=dispatch.load(name).offer, why=why, chunked=True)
    plan = planner.plan(recipe, request.transposed(order))
    choose = chunks.chooser(backend)

    def run(images: Sequence[Any], _: None) -> Any:
        return chunked.run(plan, images, choose)

    routine = run if order is None else arrays.transposing(run, order)

    def run_on_guests(guests: Sequence[Guest], _: object) -> Any:
        return routine([view_or_dask_array(guest) for guest in guests], None)

    return plan, run_on_guests


def _portable(recipe: Recipe, request: Request, reason: str | None) -> Plan:
    """Plan a call whose steps the images' own library computes, through the array API."""
    from gpumorph.backend import portable

    why = f"through the array API, since {reason}"
    plan = planner.plan(recipe, request._replace(offer=portable.OFFER, why=why))
    if not portable.can_run(plan):
        raise Unreadable.because("this operator must read the image's memory", reason)
    return dataclasses.replace(plan, backend="reference")


def _in_their_library(plan: Plan, guests: Sequence[Guest], _: object) -> Array:
    """Run a portable plan in the library of the first image that has no view."""
    from gpumorph.backend import portable

    leader = next(guest.source for guest in guests if guest.view is None)
    return portable.run(plan, _in_library_of(leader, guests))


def _differentiable(
    recipe: Recipe,
    request: Request,
    image: Operand,
    reason: str | None,
    backend: str | None,
    trained: Footprint | None,
    given: Operand | None,
) -> tuple[Plan, Routine | None]:
    """Plan a call that needs a gradient.

    `trained` is the footprint, if its heights are indices into an array. That array is `given`, or
    else the footprint holds it.
    """
    from gpumorph.backend import differentiable, portable

    name, why = dispatch.choose(backend, "cuda" in image.layout.place)
    if request.method != "auto":
        # The method has no say in finding the winners. Plan only to refuse one that does not apply.
        planner.plan(recipe, request._replace(offer=dispatch.load(name).offer))

    shape = request.shape
    held = None
    if trained is not None:
        held = trained._live
        # Plan for an image at least as large as the footprint. Otherwise the planner merges cells,
        # and a trained height loses its own gradient. An empty image stays empty.
        shape = tuple(max(length, *trained.shape) if length else 0 for length in shape)

    why = f"{why}; the kernels find the winners, which are then gathered, since {reason}"
    asked = request._replace(
        offer=portable.OFFER, why=why, shape=shape, method="auto", stepwise=True
    )
    plan = dataclasses.replace(planner.plan(recipe, asked), backend=name)
    if differentiable.has_no_gradient(plan):
        return plan, None
    if not differentiable.can_run(plan):
        raise Unreadable.because("this operator has no gradient", reason)

    channel_axis = request.axes[0] - 1 if isinstance(given, ChannelHeights) else None

    def run(guests: Sequence[Guest], winners: Any) -> Array:
        heights = held if given is None else guests[-1].source
        images = guests[: plan.inputs]
        # The library that differentiates is that of the first unreadable image, or of the heights.
        leader = next((guest.source for guest in images if guest.view is None), heights)
        library = libraries.owner(leader)
        evaluation = differentiable.Evaluation(library, winners, backend, heights, channel_axis)
        converted = _in_library_of(leader, images)
        if heights is not None and {*map(libraries.owner, [heights, *converted])} != {library}:
            raise TypeError("trained heights need an image of their own library, or of NumPy's")
        return evaluation.run(plan, converted)

    return plan, run


def _in_library_of(leader: Array, guests: Sequence[Guest]) -> list[Array]:
    """Return the images in the library of the array `leader`, and on its device."""
    from array_api_compat import array_namespace, device

    images = [_converted(guest, array_namespace(leader), device(leader)) for guest in guests]
    if len({str(image.dtype) for image in images}) > 1:
        raise TypeError("the images must be of one library and dtype, since no kernel can read one")
    return images


def _converted(guest: Guest, xp: ModuleType, device: object) -> Array:
    """Return an image for the operations of the namespace `xp`.

    Only NumPy's and CuPy's arrays, and what NumPy has read, are converted. They are copied first,
    since some libraries warn otherwise.
    """
    if guest.view is not None and (isinstance(guest, Plain) or not guest.shows_memory):
        return xp.asarray(guest.view.copy(), device=device)
    return guest.source
