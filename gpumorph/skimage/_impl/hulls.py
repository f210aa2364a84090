"""scikit-image's convex hulls in a plane. The CPU computes them, wherever the image lives."""

from typing import Any

import numpy as np

from gpumorph.calls.function import operator
from gpumorph.calls.job import on_the_host
from gpumorph.dropins import layouts
from gpumorph.dropins.declining import Declined, or_the_original
from gpumorph.dropins.devices import where_it_lives
from gpumorph.dropins.records import Condition
from gpumorph.hints import OtherImage
from gpumorph.operators import objects
from gpumorph.planning.objects.hulls import filled_hulls
from gpumorph.skimage._impl import differences
from gpumorph.skimage._impl.conventions import read

_HULLS = differences.MORPHOLOGY.but(least_pixels=1, layout=layouts.in_c_order).also(
    Condition("a read-only image", lambda given: not given.image.flags.writeable)
)


@_HULLS
@or_the_original("skimage.morphology")
@where_it_lives()
def convex_hull_image(
    image: Any,
    offset_coordinates: bool = True,
    tolerance: float = 1e-10,
    include_borders: bool = True,
) -> Any:
    """Fill the convex hull of a mask, as ``skimage.morphology.convex_hull_image``.

    Examples
    --------
    >>> morphology.convex_hull_image(np.array([[1, 0, 1], [0, 0, 0], [1, 0, 0]])).astype(int)
    array([[1, 1, 1],
           [1, 1, 0],
           [1, 0, 0]])
    """
    xp, image = read(image)
    if image.ndim != 2 or not (offset_coordinates and include_borders):
        raise Declined("a hull in a volume, of the pixels' centres, or without its border")
    if image.dtype.kind != "b":
        image = xp.not_equal(image.astype(np.uint8), 0)  # scikit-image sees only the lowest byte.
    if not xp.any(image):
        raise Declined("the original warns of an empty mask")
    return _filled_hulls(image)


@_HULLS
@or_the_original("skimage.morphology")
@where_it_lives()
def convex_hull_object(image: Any, *, connectivity: int = 2) -> Any:
    """Fill the convex hull of each object, as ``skimage.morphology.convex_hull_object``.

    Examples
    --------
    >>> morphology.convex_hull_object(np.array([[1, 0, 1, 0, 1], [1, 1, 1, 0, 0]])).astype(int)
    array([[1, 1, 1, 0, 1],
           [1, 1, 1, 0, 0]])
    """
    _, image = read(image)
    if image.ndim != 2 or not image.size or connectivity not in (1, 2):
        raise Declined("anything but a plane, with a connectivity of 1 or 2")
    if image.dtype.kind == "f":
        image = image.astype(np.int64)  # as scikit-image does before it labels
    return _filled_hulls(objects.label(image, connectivity=int(connectivity)))


@operator
def _filled_hulls(labels: OtherImage) -> Any:
    """Mark the pixels within any label's hull."""
    return on_the_host(filled_hulls, labels)
