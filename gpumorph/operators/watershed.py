"""The watershed."""

import functools
from typing import Any

import numpy as np

from gpumorph import arrays
from gpumorph.arrays import Array
from gpumorph.calls import checks, operands
from gpumorph.calls.function import operator
from gpumorph.calls.job import job
from gpumorph.hints import ArrayT, Axes, BackendName, Image, OtherImage
from gpumorph.planning.geodesic.extrema import minima
from gpumorph.planning.geodesic.primitives import Geodesic
from gpumorph.planning.objects.step import Selecting, objects
from gpumorph.planning.pointwise import nonzero, pointwise
from gpumorph.planning.recipe import Value
from gpumorph.planning.watershed.step import Flooding, flooded


@operator
def watershed(
    image: Image[ArrayT],
    markers: OtherImage = None,
    *,
    mask: OtherImage = None,
    connectivity: Any = 1,
    lines: bool = False,
    axes: Axes = None,
    backend: BackendName | None = None,
    out: Array | None = None,
) -> ArrayT:
    """Flood the image from the markers, and give each pixel the label that reaches it first.

    A plateau is split midway, and a tie goes to the lower label. So the result depends on no order
    of work; docs/conventions.md defines it.

    Parameters
    ----------
    {image}
    markers : array, optional
        Bool or integer labels of the same shape. By default, the labelled regional minima.
    mask : array, optional
        Only its non-zero pixels take part.
    lines : bool
        Part the basins by lines of zeros.
    {joined}

    Returns
    -------
    array
        With the image's array type and device, and the markers' dtype. It is 0 outside the mask, at
        NaN, and where no marker reaches.

    Examples
    --------
    >>> gm.watershed(np.array([0, 1, 2, 5, 4, 0]), np.array([1, 0, 0, 0, 0, 2]))
    array([1, 1, 1, 1, 2, 2])
    """
    images = [operands.image("image", image)]
    spanned = checks.axes(axes, images[0].ndim)
    if markers is not None:
        images.append(operands.labels("markers", markers))
        operands.alike("markers", images[-1], "image", images[0], images[-1].dtype)
    if mask is not None:
        images.append(operands.image("mask", mask))
        operands.alike("mask", images[-1], "image", images[0], images[-1].dtype)
    by = Flooding(checks.symmetric(connectivity, spanned, images[0]), bool(lines))
    numbers = markers is None
    dtype = checks.for_labels(None, images[0].pixels(spanned)) if numbers else images[1].dtype
    recipe = functools.partial(_from_minima, dtype) if numbers else _from_markers
    how: dict[str, Any] = {
        "result": arrays.native(dtype),
        "ordered": numbers,
        "batch_first": numbers,
    }
    return job(recipe, tuple(images), by, backend=backend, out=out, axes=spanned, **how)


def _from_markers(image: Value, markers: Value, *rest: Any) -> Value:
    *masks, by = rest
    return flooded(image, markers, masks[0] if masks else None, by)


def _from_minima(dtype: np.dtype, image: Value, *rest: Any) -> Value:
    *masks, by = rest
    marks = minima(image, Geodesic(by.connectivity))
    for mask in masks:
        marks = pointwise("infimum", marks, nonzero(mask))
    return _from_markers(
        image, objects(marks, Selecting("label", by.connectivity, dtype=dtype)), *rest
    )
