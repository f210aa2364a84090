"""The rolling ball."""

from typing import Any, get_args

import numpy as np

from gpumorph import libraries, validation
from gpumorph.arrays import Array
from gpumorph.calls import checks, operands
from gpumorph.calls.function import operator
from gpumorph.calls.job import job
from gpumorph.hints import ArrayT, Axes, BackendName, Image, NanPolicy
from gpumorph.planning.filters.rolling import Rolling, background

_MAX_RADIUS = 1e6
_MAX_HEIGHT = 1e30


@operator
def rolling_ball(
    image: Image[ArrayT],
    radius: Any,
    *,
    height: float | None = None,
    nan_policy: NanPolicy = "propagate",
    axes: Axes = None,
    backend: BackendName | None = None,
    out: Array | None = None,
) -> ArrayT:
    """Give the background: what a ball reaches as it rolls beneath the image.

    That is the opening by a ball's heights. It is never above the image, and can be subtracted.

    Parameters
    ----------
    {image}
    radius : number or sequence of numbers
        In pixels, and larger than the objects. With `height`, each of `axes` may have its own.
    height : number, optional
        The ball's radius in grey levels; by default `radius`. A lower ball is a stiffer background.
    {nan_policy}
    {axes}
    {where}

    {returns}

    Examples
    --------
    >>> gm.rolling_ball(np.array([10, 11, 12, 90, 14, 15, 16]), 3)
    array([10, 11, 12, 13, 14, 15, 15])
    """
    received = operands.image("image", image)
    spanned = checks.axes(axes, received.ndim)

    given = libraries.to_host("radius", radius)
    is_one_number = given.shape == ()
    is_one_per_axis = given.shape == (len(spanned),) and height is not None
    if not (is_one_number or is_one_per_axis):
        raise ValueError(
            f"radius must be one number, or with height one for each of {len(spanned)} axes; "
            f"got {radius!r}"
        )
    per_axis = np.broadcast_to(given, len(spanned)).tolist()
    radii = tuple(validation.finite("radius", each, 0) for each in per_axis)
    height = radii[0] if height is None else validation.finite("height", height, 0)
    if max(radii) > _MAX_RADIUS:
        raise ValueError(f"radius must be at most 1e6, got {radius!r}")
    if height > _MAX_HEIGHT:
        raise ValueError(f"height must be at most 1e30, got {height}")

    omit = validation.choice("nan_policy", nan_policy, get_args(NanPolicy)) == "omit"
    by = Rolling(radii, height, omit_nan=omit and received.dtype.kind == "f")
    return job(background, (received,), by, backend=backend, out=out, axes=spanned)
