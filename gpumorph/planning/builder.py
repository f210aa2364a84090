"""The primitives that an operator's recipe composes, recorded as steps."""

import dataclasses
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from gpumorph import arrays
from gpumorph.footprints import shapes
from gpumorph.footprints.footprint import Footprint
from gpumorph.planning import distance, geodesic, methods
from gpumorph.planning.plan import (
    Contrast,
    Distance,
    Filter,
    Pointwise,
    Reconstruct,
    Rim,
    Step,
)
from gpumorph.planning.window import Window

MAX_UNSETTLED_ITERATIONS = 2**16
_MIN_DIAMOND, _MAX_DIAMOND_CELLS = 4, 2**24
_BOOL = np.dtype(bool)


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
    connectivity: Footprint | None = None
    h: Any = None
    radius: float = 0
    sampling: tuple[float, ...] = ()
    metric: str = "euclidean"
    indices: bool = False
    chunked: bool = False
    result: np.dtype = _BOOL  # where it is not the images' dtype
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
        return self._filter((image,), self._window(footprint, False), False, self.request)

    def dilate(self, image: int, footprint: Footprint | None = None) -> int:
        return self._filter((image,), self._window(footprint, True), True, self.request)

    def probe(self, image: int, dilate: bool) -> int:
        """Make a marker for a reconstruction, to which the request's method then belongs."""
        return self._filter((image,), self._window(None, dilate), dilate, self._plain(image))

    def neighbours(self, image: int, dilate: bool) -> int:
        """Take the extreme of each pixel and those that it is connected with, either way."""
        return self._filter((image,), self._connected(dilate, True), dilate, self._plain(image))

    def geodesic(self, marker: int, mask: int, dilate: bool) -> int:
        request = self._plain(mask)._replace(
            iterations=self.request.iterations, method=self.request.method
        )
        pixels = math.prod(request.shape[axis] for axis in request.axes)
        if (
            request.method == "auto"
            and request.iterations >= pixels
            and request.backend != "portable"
        ):  # No path is longer.
            return self.reconstruct(marker, mask, dilate)
        clip, unclip = ("infimum", "supremum")[:: 1 if dilate else -1]
        clipped = self.pointwise(clip, marker, mask)
        if request.omit_nan and request.iterations:  # The marker's NaNs are walls too.
            mask = self.pointwise(unclip, mask, clipped)
        return self._filter((clipped, mask), self._connected(dilate), dilate, request)

    def reconstruct(self, marker: int, mask: int, dilate: bool, both_ways: bool = False) -> int:
        request, dtype, window = self.request, self.dtypes[mask], self._connected(dilate, both_ways)
        method, why = geodesic.choose(request.backend, request.method, window, dtype)
        return self.add(
            Reconstruct(
                (marker, mask), request.shape, dtype, dilate, window, method, why, request.method
            )
        )

    def distance(self, image: int) -> int:
        request, half = self.request, self.request.result == np.float16
        dtype = np.dtype(np.float32) if half else request.result
        found = self.add(self._distance(self.nonzero(image), dtype, indices=request.indices))
        return self.add(Pointwise((found,), "narrow", request.result)) if half else found

    def isotropic(self, image: int, dilate: bool) -> int:
        request, mask = self.request, self.nonzero(image)
        step = self._distance(
            mask, _BOOL, to_true=dilate, limit=distance.squared_limit(request.radius)
        )
        assert step.reach is not None
        if request.method == "distance" or (
            request.method == "auto"
            and request.backend != "portable"
            and methods.ball_is_large(request.backend, request.shape, step.reach)
        ):
            return self.add(step)
        ball = shapes.ellipsoid(*(min(request.radius / step, 1e100) for step in request.sampling))
        return self._filter((mask,), self._window(ball, dilate), dilate, request)

    def _distance(self, mask: int, dtype: np.dtype, **options: Any) -> Distance:
        request = self.request
        spacing = dict(zip(request.axes, request.sampling, strict=True))
        # Chunks may each be on another backend, so their passes must suit all.
        backend = "any" if request.chunked else request.backend
        described = backend, request.shape, spacing, request.metric
        return distance.transform(mask, *described, dtype, **options)

    def rim(self, image: int, dilate: bool) -> int:
        """Make the marker of a reconstruction from the border."""
        dtype = self.dtypes[image]
        return self.add(Rim((image,), dtype, self.request.axes, arrays.limits(dtype)[not dilate]))

    def contrast(self, marks: int, image: int) -> int:
        return self.add(Contrast((marks, image), _BOOL, self.request.axes, self.request.h))

    def raised(self, image: int) -> int:
        return self.add(Pointwise((image,), "raise", self.dtypes[image], self.request.h))

    def equal(self, first: int, second: int) -> int:
        return self.add(Pointwise((first, second), "equal", _BOOL))

    def erase(self, image: int, marks: int) -> int:
        return self.pointwise("erase", image, marks)

    def difference(self, first: int, second: int) -> int:
        return self.pointwise("difference", first, second)

    def nonzero(self, image: int) -> int:
        if self.dtypes[image].kind == "b":
            return image
        return self.add(Pointwise((image,), "nonzero", _BOOL))

    def pointwise(self, operation: str, *images: int) -> int:
        return self.add(Pointwise(images, operation, self.dtypes[images[0]]))

    def add(self, step: Step) -> int:
        self.steps.append(step)
        self.dtypes.append(step.dtype)
        return len(self.dtypes) - 1

    def _window(self, footprint: Footprint | None, dilate: bool) -> Window:
        footprint = footprint or self.request.footprint
        assert footprint is not None
        return Window.of(footprint, self.request.axes, len(self.request.shape), mirror=dilate)

    def _connected(self, dilate: bool, both_ways: bool = False) -> Window:
        """Return the window of a geodesic step."""
        shape = self.request.shape
        window = Window((0,) * len(shape), (1,) * len(shape))
        for mirror in {dilate, dilate ^ both_ways} if 0 not in shape else ():
            window = window.united(
                self._window(self.request.connectivity, mirror).folded(shape, "ignore")
            )
        return window

    def _plain(self, image: int) -> Request:
        """Return the options of a single filter for which NaNs, being walls, do not count."""
        omit = self.dtypes[image].kind == "f"
        return self.request._replace(iterations=1, method="auto", omit_nan=omit)

    def _filter(
        self, sources: tuple[int, ...], window: Window, dilate: bool, request: Request
    ) -> int:
        dtype, method = self.dtypes[sources[0]], request.method
        mode, repeats = request.mode, request.iterations
        if repeats > MAX_UNSETTLED_ITERATIONS and not (
            window.heights is None and window.holds_origin
        ):
            raise ValueError(
                f"iterations must be at most 2**16 ({MAX_UNSETTLED_ITERATIONS}) unless the "
                f"footprint is flat and holds its origin, got {repeats}"
            )
        if window.is_flat_box and window.holds_origin and method not in ("direct", "frontier"):
            if _sees_nothing_new(window, mode):
                mode = "ignore"
            if repeats > 1 and len(sources) == 1 and mode in ("ignore", "constant", "wrap"):
                window, repeats = window.scaled(repeats), 1
        if len(sources) == 1 and _is_one_diamond(request, window, dtype):
            window, repeats = distance.diamond(window, repeats), 1
            mode = mode if mode in ("constant", "wrap") else "ignore"
        border = {"mode": mode, "cval": request.cval, "omit_nan": request.omit_nan}
        unplanned = Filter(
            sources, request.shape, dtype, dilate, window, **border, repeats=repeats, asked=method
        )
        step = planned(unplanned, request.backend, method)
        return self.add(step) if repeats else sources[0]


def planned(step: Filter, backend: str, method: str) -> Filter:
    """Choose the method of a filter."""
    window, shape, mode = step.window, step.shape, step.mode
    choice = methods.choose(backend, method, window, shape, step.dtype, mode, step.repeats)
    ball = None
    if choice.method == "distance":
        ball = distance.for_ball(backend, shape, window, step.dilate, mode)
    return dataclasses.replace(step, **choice._asdict(), distance=ball)


def _is_one_diamond(request: Request, window: Window, dtype: np.dtype) -> bool:
    """Tell whether the iterations of a cross are best done at once, by distances."""
    radius, spanned = request.iterations, [size > 1 for size in window.shape]
    return (
        (dtype.kind, request.method) == ("b", "auto")
        and request.backend != "portable"
        and radius >= _MIN_DIAMOND
        and (2 * radius + 1) ** sum(spanned) <= _MAX_DIAMOND_CELLS
        and distance.diamond_radius(window) == 1
        and methods.ball_is_large(
            request.backend, request.shape, tuple(radius * s for s in spanned)
        )
    )


def _sees_nothing_new(box: Window, mode: str) -> bool:
    """Tell whether all that a box finds beyond the border are copies of pixels that it covers."""
    lopsided = max(abs(low + high) for low, high in zip(box.low, box.high, strict=True))
    return mode == "nearest" or lopsided <= {"mirror": 0, "reflect": 1}.get(mode, -1)


# Takes a builder and the numbers of the inputs, and returns the number of the result.
Recipe = Callable[..., int]
