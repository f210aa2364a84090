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
from gpumorph.planning.small import CROP, MAX_WINDOW

MAX_CELLS = 2**24


class Rolling(NamedTuple):
    radii: tuple[float, ...]
    height: float
    omit_nan: bool


def background(image: Value, by: Rolling) -> Value:
    request = image.request
    dtype = image.dtype
    if request.any_shape and 2 * max(by.radii) > MAX_WINDOW[CROP]:
        raise NeedsShape
    real = np.dtype(np.float32 if np.can_cast(dtype, np.float32) else np.float64)
    ball = _ball(by, [request.shape[axis] for axis in request.axes], real)
    how = Filtering(ball, omit_nan=by.omit_nan)
    opened = dilated(eroded(cast(image, real), how), how)
    if dtype.kind != "f":
        top = arrays.limits(dtype)[1]
        highest = float(top) if float(top) == top else np.nextafter(float(top), 0)
        opened = pointwise("round", opened, amount=highest)
    # Rounding may have lifted it above the image.
    return pointwise("fmin" if by.omit_nan else "infimum", cast(opened, dtype), image)


def _ball(by: Rolling, lengths: list[int], real: np.dtype) -> Footprint:
    """Leave out the cells that never meet the image."""
    pairs = zip(by.radii, lengths, strict=True)
    reach = [min(int(radius * (1 + TOLERANCE)), max(length - 1, 0)) for radius, length in pairs]
    if math.prod(2 * far + 1 for far in reach) > MAX_CELLS:
        raise ValueError(f"a ball of radius {by.radii} needs over 2**24 cells; shrink the image")
    parts = [
        (np.arange(-far, far + 1) / max(radius, 0.5)) ** 2
        for far, radius in zip(reach, by.radii, strict=True)
    ]
    share = functools.reduce(np.add.outer, parts)
    heights = by.height * (np.sqrt(np.maximum(1 - share, 0)) - 1)
    return Footprint(share <= 1 + TOLERANCE, heights=heights.astype(real))
