"""Distances, and morphology by a radius, for recipes."""

from typing import Any, NamedTuple

import numpy as np

from gpumorph.footprints import shapes
from gpumorph.planning.distance.transform import Distance, squared_limit, transform
from gpumorph.planning.filters import methods
from gpumorph.planning.filters.primitives import Filtering, dilated, eroded
from gpumorph.planning.pointwise import BOOL, cast, nonzero
from gpumorph.planning.recipe import Value, added


class Measuring(NamedTuple):
    sampling: tuple[float, ...]
    metric: str = "euclidean"
    dtype: np.dtype = BOOL  # of the result
    indices: bool = False
    radius: float = 0


def distances(image: Value, by: Measuring) -> Value:
    half = by.dtype == np.float16
    mask = nonzero(image)
    dtype = np.dtype(np.float32) if half else by.dtype
    found = added(transform_of(mask, dtype, by, indices=by.indices), mask)
    return cast(found, by.dtype)


def isotropic(image: Value, dilate: bool, by: Measuring) -> Value:
    request = image.request
    mask = nonzero(image)
    step = transform_of(mask, BOOL, by, to_true=dilate, limit=squared_limit(by.radius))
    assert step.bound is not None
    if request.method == "distance" or (
        request.method == "auto"
        and request.backend != "portable"
        and methods.ball_is_large(request.backend, request.shape, step.bound)
    ):
        return added(step, mask)
    ball = shapes.ellipsoid(*(min(by.radius / spacing, 1e100) for spacing in by.sampling))
    return (dilated if dilate else eroded)(mask, Filtering(ball))


def transform_of(mask: Value, dtype: np.dtype, by: Measuring, **options: Any) -> Distance:
    """Return the step for a mask, with the options of `transform`."""
    request = mask.request
    spacing = dict(zip(request.axes, by.sampling, strict=True))
    # Chunks may each be on another backend, so their passes must suit all.
    backend = "any" if request.chunked else request.backend
    return transform(mask.number, backend, request.shape, spacing, by.metric, dtype, **options)
