"""Making plans, for a call or for a chunk of its image, and keeping the recent ones."""

import dataclasses
import functools
import math

from gpumorph.planning import slabs, small
from gpumorph.planning.plan import Plan
from gpumorph.planning.pointwise import pointwise
from gpumorph.planning.recipe import Recipe, Request, Value
from gpumorph.planning.step import Step

_MAX_CACHED_CELLS = 2**22


def plan(recipe: Recipe, request: Request) -> Plan:
    """Return the plan for a call. Recent plans are kept, except those with huge masks."""
    footprints, shape = request.footprints, request.shape
    if request.backend == "cpu" and request.method == "auto" and not request.chunked:
        longest = small.MAX_WINDOW.get(small.size_class(shape, math.prod(shape)), 0)
        if longest and all(max(each.shape) <= longest for each in footprints):
            largest = request._replace(shape=(small.MAX_SIDE,) * len(shape), any_shape=True)
            if found := _for_any_shape(recipe, largest, longest):
                return found
    if all(each.is_box or math.prod(each.shape) <= _MAX_CACHED_CELLS for each in footprints):
        return _cached(recipe, request)
    return _build(recipe, request)


@functools.lru_cache(maxsize=256)
def _for_any_shape(recipe: Recipe, request: Request, longest: int) -> Plan | None:
    whole = _recorded(recipe, request)
    if longest != small.MAX_WINDOW[1]:  # Beyond a crop, transposing may pay for a plan.
        cut = slabs.choose(whole, request, is_local=False)
        if cut is not None and cut.split:
            return None
    steps = tuple(filter(None, (step.for_any_shape(longest) for step in whole.steps)))
    fits = len(steps) == len(whole.steps)
    return dataclasses.replace(whole, steps=steps, any_shape=True) if fits else None


def _build(recipe: Recipe, request: Request) -> Plan:
    whole = _recorded(recipe, request)
    if request.backend != "cpu" or request.chunked or request.ordered:
        return whole
    shape, rank = request.shape, len(request.shape)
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


_cached = functools.lru_cache(maxsize=256)(_build)


def resized(plan: Plan, shape: tuple[int, ...], backend: str) -> Plan:
    """Return a plan with the same steps for a chunk of the image."""
    steps = tuple(step.for_chunk(shape, backend) for step in plan.steps)
    return Plan(backend, plan.why, plan.inputs, steps)
