"""Geodesic steps and reconstruction, for recipes."""

import math
from typing import Any, NamedTuple

from gpumorph import arrays
from gpumorph.footprints.footprint import Footprint
from gpumorph.planning.filters.primitives import Filtering, filtered
from gpumorph.planning.geodesic import methods
from gpumorph.planning.geodesic.steps import Reconstruct, Rim
from gpumorph.planning.pointwise import pointwise
from gpumorph.planning.recipe import Request, Value, add
from gpumorph.planning.window import Window


class Geodesic(NamedTuple):
    connectivity: Footprint
    footprint: Footprint | None = None
    iterations: int = 1
    h: Any = None


def probed(image: Value, dilate: bool, by: Geodesic) -> Value:
    """Make a marker for a reconstruction, to which the request's method then belongs."""
    assert by.footprint is not None
    return filtered(image, image.request.window(by.footprint, dilate), dilate, _once(image))


def neighbours(image: Value, dilate: bool, by: Geodesic) -> Value:
    """Take the extreme of each pixel and those that it is connected with, either way."""
    window = connected(image.request, by.connectivity, dilate, both_ways=True)
    return filtered(image, window, dilate, _once(image))


def stepped(marker: Value, mask: Value, dilate: bool, by: Geodesic) -> Value:
    """Take so many geodesic steps."""
    request = mask.request
    pixels = math.prod(request.shape[axis] for axis in request.axes)
    if request.method == "auto" and by.iterations >= pixels and request.backend != "portable":
        return reconstructed(marker, mask, dilate, by)  # No path is longer.
    steps = _once(mask)._replace(iterations=by.iterations, method=None)
    clip, unclip = ("infimum", "supremum")[:: 1 if dilate else -1]
    clipped = pointwise(clip, marker, mask)
    if steps.omit_nan and steps.iterations:  # The marker's NaNs are walls too.
        mask = pointwise(unclip, mask, clipped)
    return filtered(clipped, connected(request, by.connectivity, dilate), dilate, steps, mask)


def reconstructed(
    marker: Value | None, mask: Value, dilate: bool, by: Geodesic, both_ways: bool = False
) -> Value:
    """Reconstruct a marker or, with None, the mask's own border."""
    request = mask.request
    window = connected(request, by.connectivity, dilate, both_ways)
    method, why = methods.choose(request.backend, request.method, window, mask.dtype, request.shape)
    spans = {axis for axis, far in enumerate(window.reach) if far}
    finds_rim = (request.backend, method, spans) == ("cpu", "bitpacked", {*request.axes})
    if marker is None and not (request.any_shape or (finds_rim and not request.chunked)):
        marker = add(Rim, mask, axes=request.axes, inside=arrays.limits(mask.dtype)[not dilate])
    return add(
        Reconstruct,
        *((mask,) if marker is None else (marker, mask)),
        shape=request.shape,
        dilate=dilate,
        window=window,
        method=method,
        why=why,
        asked=request.method,
        rim=request.axes if marker is None else (),
    )


def connected(
    request: Request, connectivity: Footprint, dilate: bool, both_ways: bool = False
) -> Window:
    """Return the window of a geodesic step."""
    shape = request.shape
    window = Window((0,) * len(shape), (1,) * len(shape))
    for mirror in {dilate, dilate ^ both_ways} if 0 not in shape else ():
        window = window.united(request.window(connectivity, mirror).folded(shape, "ignore"))
    return window


def _once(image: Value) -> Filtering:
    """Return the options of a single filter for which NaNs, being walls, do not count."""
    return Filtering(method="auto", omit_nan=image.dtype.kind == "f")
