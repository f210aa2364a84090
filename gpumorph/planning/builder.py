"""Turns an operator's recipe into a plan."""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from gpumorph.footprints.footprint import Footprint
from gpumorph.planning import methods
from gpumorph.planning.plan import Filter, Plan, Pointwise, Step
from gpumorph.planning.window import Window

MAX_UNSETTLED_ITERATIONS = 2**16
_MAX_CACHED_CELLS = 2**22


class Request(NamedTuple):
    """The checked arguments of a call, with a description in place of its images."""

    backend: str
    why: str
    inputs: int
    shape: tuple[int, ...]
    dtype: np.dtype
    axes: tuple[int, ...] = ()
    footprint: Footprint | None = None
    miss: Footprint | None = None
    iterations: int = 1
    mode: str = "ignore"
    cval: Any = 0
    omit_nan: bool = False
    method: str = "auto"


class Builder:
    """Records the primitives that a recipe composes. Images are stood for by their numbers."""

    def __init__(self, request: Request) -> None:
        self.request = request
        self.steps: list[Step] = []
        self.dtypes = [request.dtype] * request.inputs

    def erode(self, image: int, footprint: Footprint | None = None) -> int:
        return self._filter(image, footprint or self.request.footprint, dilate=False)

    def dilate(self, image: int, footprint: Footprint | None = None) -> int:
        return self._filter(image, footprint or self.request.footprint, dilate=True)

    def difference(self, first: int, second: int) -> int:
        return self.pointwise("difference", first, second)

    def nonzero(self, image: int) -> int:
        if self.dtypes[image].kind == "b":
            return image
        return self.add(Pointwise((image,), "nonzero", np.dtype(bool)))

    def pointwise(self, operation: str, *images: int) -> int:
        return self.add(Pointwise(images, operation, self.dtypes[images[0]]))

    def add(self, step: Step) -> int:
        self.steps.append(step)
        self.dtypes.append(step.dtype)
        return len(self.dtypes) - 1

    def _filter(self, image: int, footprint: Footprint | None, dilate: bool) -> int:
        request, dtype = self.request, self.dtypes[image]
        assert footprint is not None
        window = Window.of(footprint, request.axes, len(request.shape), mirror=dilate)
        mode, repeats = request.mode, request.iterations
        if repeats > MAX_UNSETTLED_ITERATIONS and not (
            window.heights is None and window.holds_origin
        ):
            raise ValueError(
                f"iterations must be at most 2**16 ({MAX_UNSETTLED_ITERATIONS}) unless the "
                f"footprint is flat and holds its origin, got {repeats}"
            )
        if window.is_flat_box and window.holds_origin and request.method != "direct":
            if _sees_nothing_new(window, mode):
                mode = "ignore"
            if repeats > 1 and mode in ("ignore", "constant", "wrap"):
                window, repeats = window.scaled(repeats), 1
        choice = methods.choose(request.backend, request.method, window, request.shape, dtype, mode)
        if repeats == 0:
            return image
        return self.add(
            Filter(
                sources=(image,),
                shape=request.shape,
                dtype=dtype,
                dilate=dilate,
                mode=mode,
                cval=request.cval,
                omit_nan=request.omit_nan,
                repeats=repeats,
                **choice._asdict(),
            )
        )


def _sees_nothing_new(box: Window, mode: str) -> bool:
    """Tell whether all that a box finds beyond the border are copies of pixels that it covers."""
    centred = all(low == -high for low, high in zip(box.low, box.high, strict=True))
    return mode == "nearest" or (centred and mode in ("reflect", "mirror"))


# Takes a builder and the numbers of the inputs, and returns the number of the result.
Recipe = Callable[..., int]


def plan(recipe: Recipe, request: Request) -> Plan:
    """Return the plan for a call. Recent plans are kept, except those with huge masks."""
    footprint = request.footprint
    if footprint is None or footprint.is_box or math.prod(footprint.shape) <= _MAX_CACHED_CELLS:
        return _cached(recipe, request)
    return _build(recipe, request)


def _build(recipe: Recipe, request: Request) -> Plan:
    builder = Builder(request)
    result = recipe(builder, *range(request.inputs))
    if result < request.inputs:
        builder.pointwise("copy", result)
    return Plan(request.backend, request.why, request.inputs, tuple(builder.steps))


_cached = functools.lru_cache(maxsize=256)(_build)
