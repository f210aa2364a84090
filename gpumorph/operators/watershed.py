"""The watershed."""

import functools
import numbers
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
from gpumorph.planning.recipe import Recipe, Value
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
    relief = operands.image("image", image)
    spanned = checks.axes(axes, relief.ndim)

    # The markers and the mask need the image's device and shape, but each has its own dtype.
    images = [relief]
    if isinstance(markers, numbers.Integral):  # scikit-image lays a grid of so many markers.
        raise TypeError(
            "markers must be an image of labels, not a count; make one with "
            "label(extended_minima(image, h)), or use gpumorph.skimage.segmentation.watershed"
        )
    if markers is not None:
        markers = operands.labels("markers", markers)
        operands.alike("markers", markers, "image", relief, dtype=markers.dtype)
        images.append(markers)
    if mask is not None:
        mask = operands.image("mask", mask)
        operands.alike("mask", mask, "image", relief, dtype=mask.dtype)
        images.append(mask)
    by = Flooding(checks.symmetric(connectivity, spanned, relief), bool(lines))

    recipe: Recipe
    labels_minima = markers is None
    if labels_minima:
        dtype = checks.for_labels(None, relief.pixels(spanned))
        recipe = functools.partial(_from_minima, dtype)
    else:
        dtype = markers.dtype
        recipe = _from_markers
    return job(
        recipe,
        tuple(images),
        by,
        backend=backend,
        out=out,
        axes=spanned,
        result=arrays.native(dtype),
        # The minima are numbered as `label` numbers them: in C order, within each image of a batch.
        ordered=labels_minima,
        batch_first=labels_minima,
    )


def _from_markers(image: Value, markers: Value, *rest: Any) -> Value:
    """Flood from the markers. `rest` is the mask, if there is one, and then the `Flooding`."""
    *masks, by = rest
    return flooded(image, markers, masks[0] if masks else None, by)


def _from_minima(dtype: np.dtype, image: Value, *rest: Any) -> Value:
    """Flood from the regional minima within the mask, labelled in `dtype`. `rest` is as above."""
    *masks, by = rest
    marks = minima(image, Geodesic(by.connectivity))
    for mask in masks:
        marks = pointwise("infimum", marks, nonzero(mask))
    markers = objects(marks, Selecting("label", by.connectivity, dtype=dtype))
    return _from_markers(image, markers, *rest)
