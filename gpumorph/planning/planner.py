"""Making plans, for a call or for a chunk of its image."""

import dataclasses

from gpumorph.planning import slabs, small
from gpumorph.planning.plan import Plan
from gpumorph.planning.pointwise import pointwise
from gpumorph.planning.recipe import Recipe, Request, Value
from gpumorph.planning.step import Step


class NeedsShape(Exception):
    """No one plan serves all small images."""


def plan(recipe: Recipe, request: Request) -> Plan:
    return _for_any_shape(recipe, request) if request.any_shape else _for_its_shape(recipe, request)


def _for_any_shape(recipe: Recipe, request: Request) -> Plan:
    longest = small.MAX_WINDOW[request.most_pixels]
    if (request.backend, request.method, request.chunked) != ("cpu", "auto", False):
        raise NeedsShape
    if any(max(each.shape) > longest for each in request.footprints):
        raise NeedsShape
    whole = _recorded(recipe, request)
    if request.most_pixels > small.CROP:  # Beyond a crop, transposing may pay for a plan.
        cut = slabs.choose(whole, request, is_local=False)
        if cut is not None and cut.split:
            raise NeedsShape
    steps = tuple(filter(None, (step.for_any_shape(longest) for step in whole.steps)))
    if len(steps) < len(whole.steps):
        raise NeedsShape
    return dataclasses.replace(whole, steps=steps, any_shape=True)


def _for_its_shape(recipe: Recipe, request: Request) -> Plan:
    whole = _recorded(recipe, request)
    if request.backend != "cpu" or request.chunked or request.ordered:
        return whole
    shape = request.shape
    rank = len(request.shape)
    # Windows must reach only as far as they say: not round the border, nor folded.
    is_local = not whole.wraps and all(max(each.shape) <= shape[0] for each in request.footprints)
    cut = slabs.choose(whole, request, is_local)
    if cut is None:
        return whole
    slab = request._replace(
        shape=cut.shape(shape), axes=tuple((axis - cut.split) % rank for axis in request.axes)
    )
    return dataclasses.replace(_recorded(recipe, slab), slabs=cut)


def _recorded(recipe: Recipe, request: Request) -> Plan:
    steps: list[Step] = []
    images = [Value(request, steps, *numbered) for numbered in enumerate(request.dtypes)]
    result = recipe(*images, request.options)
    if result.number < len(images):
        pointwise("copy", result)
    return Plan(request.backend, request.why, len(images), tuple(steps))


def resized(plan: Plan, shape: tuple[int, ...], backend: str) -> Plan:
    """Return a plan with the same steps for a chunk of the image."""
    steps = tuple(step.for_chunk(shape, backend) for step in plan.steps)
    return Plan(backend, plan.why, plan.inputs, steps)
