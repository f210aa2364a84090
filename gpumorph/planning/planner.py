"""Making plans, for a call or for a chunk of its image."""

import dataclasses

from gpumorph.planning import slabs, small
from gpumorph.planning.offer import Offer, Shortcut
from gpumorph.planning.plan import Plan
from gpumorph.planning.pointwise import pointwise
from gpumorph.planning.recipe import Recipe, Request, Value
from gpumorph.planning.step import Step


class NeedsShape(Exception):
    """No one plan serves all small images, so the call must be planned for its true shape."""


def plan(recipe: Recipe, request: Request) -> Plan:
    """Return the plan that carries out a recipe for a request."""
    if request.size_class is not None:
        return _for_any_shape(recipe, request, request.size_class)
    return _for_its_shape(recipe, request)


def _for_any_shape(recipe: Recipe, request: Request, size_class: small.SizeClass) -> Plan:
    """Return one plan for all images of a size class, or raise `NeedsShape`."""
    if not request.may_take(Shortcut.ANY_SHAPE) or request.method != "auto":
        raise NeedsShape
    if any(max(footprint.shape) > size_class.longest_window for footprint in request.footprints):
        raise NeedsShape

    whole = _recorded(recipe, request)
    # On an image larger than a crop, transposing may gain more than a plan of its own costs.
    if size_class is not small.CROPS:
        cut = slabs.choose(whole, request, is_local=False)
        if cut is not None and cut.split:
            raise NeedsShape

    steps = []
    for step in whole.steps:
        general = step.for_any_shape(size_class)
        if general is None:
            raise NeedsShape
        steps.append(general)
    return dataclasses.replace(whole, steps=tuple(steps), any_shape=True)


def _for_its_shape(recipe: Recipe, request: Request) -> Plan:
    """Return the plan for the request's own shape. It may work slab by slab."""
    whole = _recorded(recipe, request)
    if not request.may_take(Shortcut.SLABS) or request.ordered:
        return whole

    # A halo is enough for a slab only if the windows reach no further than they say. A window
    # that wraps round the border does reach further, and so may one that has been folded.
    shape = request.shape
    is_local = not whole.wraps and all(
        max(footprint.shape) <= shape[0] for footprint in request.footprints
    )
    cut = slabs.choose(whole, request, is_local)
    if cut is None:
        return whole

    slab_axes = tuple((axis - cut.split) % len(shape) for axis in request.axes)
    slab_request = request._replace(shape=cut.shape(shape), axes=slab_axes)
    return dataclasses.replace(_recorded(recipe, slab_request), slabs=cut)


def _recorded(recipe: Recipe, request: Request) -> Plan:
    """Run a recipe on stand-ins for the images, and return the steps that it adds as a plan."""
    steps: list[Step] = []
    images = [Value(request, steps, number, dtype) for number, dtype in enumerate(request.dtypes)]
    result = recipe(*images, request.options)
    if result.number < len(images):
        # The recipe has returned one of its inputs, but a result must be a fresh array.
        pointwise("copy", result)
    return Plan(request.offer.name, request.why, len(images), tuple(steps))


def resized(plan: Plan, shape: tuple[int, ...], offer: Offer) -> Plan:
    """Return a plan with the same steps for a chunk of the image."""
    steps = tuple(step.for_chunk(shape, offer) for step in plan.steps)
    return Plan(offer.name, plan.why, plan.inputs, steps)
