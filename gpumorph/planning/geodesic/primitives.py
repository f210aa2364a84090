"""Geodesic steps and reconstruction, for recipes."""

import math
from typing import NamedTuple

from gpumorph import arrays
from gpumorph.footprints.footprint import Footprint
from gpumorph.planning.filters.primitives import Filtering, filtered
from gpumorph.planning.geodesic import methods
from gpumorph.planning.geodesic.steps import Reconstruct, Rim
from gpumorph.planning.offer import Shortcut
from gpumorph.planning.pointwise import pointwise
from gpumorph.planning.recipe import Request, Value, add
from gpumorph.planning.window import Window


class Geodesic(NamedTuple):
    """The options of a geodesic operator."""

    connectivity: Footprint
    footprint: Footprint | None = None  # of the filter that makes the marker, for `probed`
    iterations: int = 1  # for `stepped`
    h: float | None = None  # the height by which an extremum must stand out


def probed(image: Value, dilate: bool, by: Geodesic) -> Value:
    """Dilate or erode an image by `by.footprint`, to make the marker of a reconstruction.

    The request's method applies to that reconstruction, so this filter chooses its own.
    """
    assert by.footprint is not None
    window = image.request.window(by.footprint, dilate)
    return filtered(image, window, dilate, _single_filter(image))


def neighbours(image: Value, dilate: bool, by: Geodesic) -> Value:
    """Take the extreme of each pixel and the pixels connected with it, in either direction."""
    window = connected(image.request, by.connectivity, dilate, both_ways=True)
    return filtered(image, window, dilate, _single_filter(image))


def stepped(marker: Value, mask: Value, dilate: bool, by: Geodesic) -> Value:
    """Take `by.iterations` geodesic dilations or erosions of a marker, limited by a mask."""
    request = mask.request
    pixels = math.prod(request.shape[axis] for axis in request.axes)
    if request.method == "auto" and by.iterations >= pixels and request.offer.reads_pixels:
        # No path has more steps than the image has pixels, so the result is stable.
        return reconstructed(marker, mask, dilate, by)

    steps = _single_filter(mask)._replace(iterations=by.iterations, method=None)
    clipped = pointwise("infimum" if dilate else "supremum", marker, mask)
    if steps.omit_nan and steps.iterations:
        # The marker's NaNs are walls too. This copies them into the mask.
        mask = pointwise("supremum" if dilate else "infimum", mask, clipped)
    window = connected(request, by.connectivity, dilate)
    return filtered(clipped, window, dilate, steps, mask)


def reconstructed(
    marker: Value | None, mask: Value, dilate: bool, by: Geodesic, both_ways: bool = False
) -> Value:
    """Reconstruct a marker or, with None, the mask's own border."""
    request = mask.request
    window = connected(request, by.connectivity, dilate, both_ways)
    method, why = methods.choose(request.offer, request.method, window, mask.dtype, request.shape)

    # The routines for small images read the border off the mask, and so does the CPU's flood of
    # bits if the window spans every axis. All others need a step that makes the marker.
    spans = {axis for axis, far in enumerate(window.reach) if far}
    floods_bits = method == "bitpacked" and request.may_take(Shortcut.BORDER_SEEDS)
    finds_rim = request.any_shape or (floods_bits and spans == set(request.axes))
    if marker is None and not finds_rim:
        marker = rim(mask, dilate)

    sources = (mask,) if marker is None else (marker, mask)
    return add(
        Reconstruct,
        *sources,
        shape=request.shape,
        dilate=dilate,
        window=window,
        method=method,
        why=why,
        asked=request.method,
        rim=request.axes if marker is None else (),
    )


def rim(mask: Value, dilate: bool) -> Value:
    """Return the marker of a reconstruction from the mask's own border."""
    bottom, top = arrays.limits(mask.dtype)
    return add(Rim, mask, axes=mask.request.axes, inside=bottom if dilate else top)


def connected(
    request: Request, connectivity: Footprint, dilate: bool, both_ways: bool = False
) -> Window:
    """Return the window of a geodesic step, which always holds its origin.

    With `both_ways`, the window also holds its mirror image.
    """
    shape = request.shape
    window = Window((0,) * len(shape), (1,) * len(shape))  # the origin alone
    if 0 in shape:
        return window

    mirrorings = (False, True) if both_ways else (dilate,)
    for mirror in mirrorings:
        window = window.united(request.window(connectivity, mirror).folded(shape, "ignore"))
    return window


def _single_filter(image: Value) -> Filtering:
    """Return the options of a single filter for which NaNs, being walls, do not count."""
    return Filtering(method="auto", omit_nan=image.dtype.kind == "f")
