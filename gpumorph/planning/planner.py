"""Making plans, for a call or for a chunk of its image, and keeping the recent ones."""

import dataclasses
import functools
import math

import numpy as np

from gpumorph import arrays
from gpumorph.planning import geodesic, methods, small, turning
from gpumorph.planning.builder import Builder, Recipe, Request, planned
from gpumorph.planning.plan import Filter, Plan, Reconstruct, Step
from gpumorph.planning.window import Window

_MAX_CACHED_CELLS = 2**22


def plan(recipe: Recipe, request: Request) -> Plan:
    """Return the plan for a call. Recent plans are kept, except those with huge masks."""
    footprint, shape = request.footprint, request.shape
    if request.backend == "cpu" and request.method == "auto" and not request.chunked:
        longest = small.MAX_WINDOW.get(small.size_class(shape, math.prod(shape)), 0)
        footprints = filter(None, (footprint, request.miss, request.connectivity))
        if longest and all(max(each.shape) <= longest for each in footprints):
            largest = request._replace(shape=(small.MAX_SIDE,) * len(shape))
            if found := _for_any_shape(recipe, largest, longest):
                return found
    if footprint is None or footprint.is_box or math.prod(footprint.shape) <= _MAX_CACHED_CELLS:
        return _cached(recipe, request)
    return _build(recipe, request)


@functools.lru_cache(maxsize=256)
def _for_any_shape(recipe: Recipe, request: Request, longest: int) -> Plan | None:
    whole = _recorded(recipe, request)
    if longest != small.MAX_WINDOW[1]:  # Beyond a crop, turning the image may pay for a plan.
        turn = turning.choose(whole, request.shape, request.dtype.itemsize, request.axes, False)
        if turn is not None and turn.split:
            return None
    return small.adapted(whole, longest)


def _build(recipe: Recipe, request: Request) -> Plan:
    whole = _recorded(recipe, request)
    # Which of two equally near pixels is named must not depend on the order of the axes.
    if request.backend != "cpu" or request.chunked or request.indices:
        return whole
    shape, rank = request.shape, len(request.shape)
    turn = turning.choose(whole, shape, request.dtype.itemsize, request.axes, _is_local(request))
    if turn is None:
        return whole
    slab = request._replace(
        shape=turn.shape(shape),
        axes=tuple((axis - turn.split) % rank for axis in request.axes),
    )
    return dataclasses.replace(_recorded(recipe, slab), turn=turn)


def _is_local(request: Request) -> bool:
    """Tell whether windows reach only as far as they say: not round the border, nor folded."""
    footprints = (each for each in (request.footprint, request.miss) if each is not None)
    return request.mode != "wrap" and all(max(f.shape) <= request.shape[0] for f in footprints)


def _recorded(recipe: Recipe, request: Request) -> Plan:
    builder = Builder(request)
    result = recipe(builder, *range(request.inputs))
    if result < request.inputs:
        builder.pointwise("copy", result)
    return Plan(request.backend, request.why, request.inputs, tuple(builder.steps))


_cached = functools.lru_cache(maxsize=256)(_build)


@functools.lru_cache(maxsize=256)
def resized(plan: Plan, shape: tuple[int, ...], backend: str) -> Plan:
    """Return a plan with the same steps for a chunk of the image."""
    steps: list[Step] = []
    for step in plan.steps:
        if isinstance(step, Filter):
            # Folding the window to the whole image may have made it a shape of another kind.
            usable = methods.applies(backend, step.asked, step.window, step.dtype)
            step = planned(
                dataclasses.replace(step, shape=shape), backend, step.asked if usable else "auto"
            )
        elif isinstance(step, Reconstruct):
            method = geodesic.choose(backend, step.asked, step.window, step.dtype)[0]
            step = dataclasses.replace(step, shape=shape, method=method)
        steps.append(step)
    return Plan(backend, plan.why, plan.inputs, tuple(steps))


def extreme_of(shape: tuple[int, ...], dtype: np.dtype, axes: tuple[int, ...], high: bool) -> Plan:
    """Return a plan that puts the highest or lowest number along some axes in their first pixel."""
    whole = Window((0,) * len(shape), tuple(n if a in axes else 1 for a, n in enumerate(shape)))
    dtype = arrays.native(dtype)
    step = Filter((0,), shape, dtype, high, whole, "ignore", 0, dtype.kind == "f", 1, "auto")
    return Plan("", "", 1, (step,))
