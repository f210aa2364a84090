"""Erosion and dilation, for recipes."""

from typing import Any, NamedTuple

from gpumorph.footprints.footprint import Footprint
from gpumorph.planning.filters import balls, methods
from gpumorph.planning.filters.step import Filter
from gpumorph.planning.recipe import Value, added
from gpumorph.planning.window import Window

# Only a flat footprint that holds its origin is sure to become stable, and so to stop early.
MAX_UNSETTLED_ITERATIONS = 2**16
# The least radius, and the largest bounding box, of a diamond that replaces iterations of a cross.
_MIN_DIAMOND = 4
_MAX_DIAMOND_CELLS = 2**24


class Filtering(NamedTuple):
    """The options of an erosion or a dilation."""

    footprint: Footprint | None = None
    iterations: int = 1
    mode: str = "ignore"
    cval: Any = 0
    omit_nan: bool = False
    method: str | None = None  # by default the request's


def eroded(image: Value, by: Filtering) -> Value:
    """Add an erosion to a recipe."""
    assert by.footprint is not None
    return filtered(image, image.request.window(by.footprint), False, by)


def dilated(image: Value, by: Filtering) -> Value:
    """Add a dilation to a recipe. Its window is the mirrored footprint."""
    assert by.footprint is not None
    return filtered(image, image.request.window(by.footprint, mirror=True), True, by)


def filtered(
    image: Value, window: Window, dilate: bool, by: Filtering, limit: Value | None = None
) -> Value:
    """Filter by a window, which stands in for the footprint, and clip each result to a limit."""
    request = image.request
    mode = by.mode
    repeats = by.iterations
    method = by.method or request.method

    if repeats > MAX_UNSETTLED_ITERATIONS and not (window.heights is None and window.holds_origin):
        raise ValueError(
            f"iterations must be at most 2**16 ({MAX_UNSETTLED_ITERATIONS}) unless the "
            f"footprint is flat and holds its origin, got {repeats}"
        )

    # Iterations of a box are one larger box, unless something must happen between them.
    if window.is_flat_box and window.holds_origin and method not in ("direct", "frontier"):
        if _sees_nothing_new(window, mode):
            mode = "ignore"
        if (
            repeats > 1
            and limit is None
            and not request.stepwise
            and mode in ("ignore", "constant", "wrap")
        ):
            window = window.scaled(repeats)
            repeats = 1

    # Iterations of a cross are one diamond.
    if limit is None and method == "auto" and _is_one_diamond(image, window, by.iterations):
        window = balls.diamond(window, repeats)
        repeats = 1
        if mode not in ("constant", "wrap"):
            mode = "ignore"

    step = Filter(
        sources=(image.number,) if limit is None else (image.number, limit.number),
        dtype=image.dtype,
        shape=request.shape,
        dilate=dilate,
        window=window,
        mode=mode,
        cval=by.cval,
        omit_nan=by.omit_nan,
        repeats=repeats,
        asked=method,
    ).planned(request.offer, method)
    # The step is planned even for no iterations, so that a method that does not apply still raises.
    return added(step, image) if repeats else image


def _is_one_diamond(image: Value, window: Window, radius: int) -> bool:
    """Tell whether so many iterations of a cross are best done at once, by distances."""
    request = image.request
    spanned = [size > 1 for size in window.shape]
    return (
        image.dtype.kind == "b"
        and request.offer.reads_pixels
        and radius >= _MIN_DIAMOND
        and (2 * radius + 1) ** sum(spanned) <= _MAX_DIAMOND_CELLS
        and balls.diamond_radius(window) == 1
        and methods.ball_is_large(
            request.offer, request.shape, tuple(radius if spans else 0 for spans in spanned)
        )
    )


def _sees_nothing_new(box: Window, mode: str) -> bool:
    """Tell whether all that a box finds beyond the border are copies of pixels that it covers."""
    asymmetry = max(abs(low + high) for low, high in zip(box.low, box.high, strict=True))
    if mode == "mirror":
        return asymmetry == 0
    if mode == "reflect":
        return asymmetry <= 1
    return mode == "nearest"
