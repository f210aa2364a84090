"""The rolling ball, for recipes."""

import functools
import math
from typing import NamedTuple

import numpy as np

from gpumorph import arrays
from gpumorph.footprints.footprint import Footprint
from gpumorph.footprints.shapes import TOLERANCE
from gpumorph.planning.filters.primitives import Filtering, dilated, eroded
from gpumorph.planning.planner import NeedsShape
from gpumorph.planning.pointwise import cast, pointwise
from gpumorph.planning.recipe import Value
from gpumorph.planning.small import CROPS

MAX_CELLS = 2**24


class Rolling(NamedTuple):
    """The options of a rolling ball, which may be an ellipsoid."""

    radii: tuple[float, ...]  # along each filtered axis, in pixels
    height: float  # the radius along the axis of intensity
    omit_nan: bool


def background(image: Value, by: Rolling) -> Value:
    """Return the surface that a ball sweeps out as it rolls beneath the image: an opening."""
    request = image.request
    dtype = image.dtype
    # No size class allows a longer window than crops do, so such a ball need not even be made.
    if request.any_shape and 2 * max(by.radii) > CROPS.longest_window:
        raise NeedsShape

    real = np.dtype(np.float32 if np.can_cast(dtype, np.float32) else np.float64)
    ball = _ball(by, [request.shape[axis] for axis in request.axes], real)
    filtering = Filtering(ball, omit_nan=by.omit_nan)
    opened = dilated(eroded(cast(image, real), filtering), filtering)

    if dtype.kind != "f":
        # The largest 64-bit integers round up as floats, and would overflow when cast back.
        _, top = arrays.limits(dtype)
        highest = float(top) if float(top) == top else np.nextafter(float(top), 0)
        opened = pointwise("round", opened, amount=highest)
    # Rounding may have lifted the background above the image.
    return pointwise("fmin" if by.omit_nan else "infimum", cast(opened, dtype), image)


def _ball(by: Rolling, lengths: list[int], real: np.dtype) -> Footprint:
    """Return the ball as a footprint with heights, without cells that never meet the image."""
    reach = [
        min(int(radius * (1 + TOLERANCE)), max(length - 1, 0))
        for radius, length in zip(by.radii, lengths, strict=True)
    ]
    if math.prod(2 * far + 1 for far in reach) > MAX_CELLS:
        raise ValueError(f"a ball of radius {by.radii} needs over 2**24 cells; shrink the image")

    # Each cell's squared distance from the centre, where the ball's rim is at 1.
    squares = [
        (np.arange(-far, far + 1) / max(radius, 0.5)) ** 2
        for far, radius in zip(reach, by.radii, strict=True)
    ]
    squared_distance = functools.reduce(np.add.outer, squares)
    heights = by.height * (np.sqrt(np.maximum(1 - squared_distance, 0)) - 1)
    return Footprint(squared_distance <= 1 + TOLERANCE, heights=heights.astype(real))
