"""Distances, and morphology by a radius, for recipes."""

import math
from typing import Any, NamedTuple

import numpy as np

from gpumorph.footprints import shapes
from gpumorph.planning.distance.transform import Distance, squared_limit, transform
from gpumorph.planning.filters import methods
from gpumorph.planning.filters.primitives import Filtering, dilated, eroded
from gpumorph.planning.offer import PassFormat
from gpumorph.planning.pointwise import BOOL, cast, difference, nonzero
from gpumorph.planning.recipe import Value, added

_MAX_SEMI_AXIS = 1e100  # in pixels; far beyond any image, but finite when squared


class Measuring(NamedTuple):
    """The options of an operator that measures distances."""

    sampling: tuple[float, ...]  # the spacing of each axis that is not a batch's
    metric: str = "euclidean"
    dtype: np.dtype = BOOL  # of the result
    indices: bool = False  # whether the indices of the nearest zeros are the second result
    radius: float = 0  # of the ball, for `isotropic`
    ceiling: float = math.inf  # takes the place of all greater distances; `dtype` holds it exactly


def distances(image: Value, by: Measuring) -> Value:
    """Return each pixel's distance to the nearest zero."""
    return cast(_measured(nonzero(image), by, to_true=False), by.dtype)


def signed_distances(image: Value, by: Measuring) -> Value:
    """Return the distances to a mask outside it, and minus those to the nearest zero inside it."""
    mask = nonzero(image)
    outside = _measured(mask, by, to_true=True)
    inside = _measured(mask, by, to_true=False)
    # One of the two is 0 at each pixel, so nothing is rounded, and inf never meets inf.
    return cast(difference(outside, inside), by.dtype)


def _measured(mask: Value, by: Measuring, to_true: bool) -> Value:
    """Return the distances to the true or the false pixels, in a dtype that the kernels write."""
    # The kernels write no float16, so that result is rounded from float32.
    dtype = np.dtype(np.float32) if by.dtype == np.float16 else by.dtype
    step = transform_of(mask, dtype, by, indices=by.indices, to_true=to_true, ceiling=by.ceiling)
    return added(step, mask)


def isotropic(image: Value, dilate: bool, by: Measuring) -> Value:
    """Dilate or erode a mask by a ball: with a threshold on the distances, or with a footprint."""
    request = image.request
    mask = nonzero(image)
    step = transform_of(mask, BOOL, by, to_true=dilate, limit=squared_limit(by.radius))
    assert step.bound is not None

    if request.method == "distance":
        return added(step, mask)
    may_choose = request.method == "auto" and request.offer.reads_pixels
    if may_choose and methods.ball_is_large(request.offer, request.shape, step.bound):
        return added(step, mask)

    semi_axes = [min(by.radius / spacing, _MAX_SEMI_AXIS) for spacing in by.sampling]
    ball = Filtering(shapes.ellipsoid(*semi_axes))
    return dilated(mask, ball) if dilate else eroded(mask, ball)


def transform_of(mask: Value, dtype: np.dtype, by: Measuring, **options: Any) -> Distance:
    """Return the step for a mask, with the options of `transform`."""
    request = mask.request
    spacing = dict(zip(request.axes, by.sampling, strict=True))
    # Chunks may each be on another backend, so their passes must suit all.
    held = PassFormat() if request.chunked else request.offer.passes
    return transform(mask.number, held, request.shape, spacing, by.metric, dtype, **options)
