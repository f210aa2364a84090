"""Distances, and morphology by a radius, for recipes."""

import math
from typing import Any, NamedTuple

import numpy as np

from gpumorph.footprints import shapes
from gpumorph.planning.distance.transform import Distance, squared_limit, transform
from gpumorph.planning.filters import methods
from gpumorph.planning.filters.primitives import Filtering, dilated, eroded
from gpumorph.planning.offer import PassFormat
from gpumorph.planning.pointwise import BOOL, cast, nonzero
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
    mask = nonzero(image)
    # The kernels write no float16, so that result is rounded from float32.
    dtype = np.dtype(np.float32) if by.dtype == np.float16 else by.dtype
    step = transform_of(mask, dtype, by, indices=by.indices, ceiling=by.ceiling)
    return cast(added(step, mask), by.dtype)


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
