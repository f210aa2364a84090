"""scikit-image's attribute filters."""

import math
from typing import Any

import numpy as np

from gpumorph import settings
from gpumorph.arrays import Array
from gpumorph.calls.connected import objects_job
from gpumorph.calls.function import operator
from gpumorph.dropins import layouts
from gpumorph.dropins.declining import Declined, or_the_original
from gpumorph.dropins.devices import where_it_lives
from gpumorph.dropins.records import Difference
from gpumorph.hints import OtherImage
from gpumorph.operators import objects, pointwise
from gpumorph.planning.objects import area
from gpumorph.skimage._impl import differences
from gpumorph.skimage._impl.conventions import as_array, read, steps

_DEFAULT_SIZE = 64  # pixels
_DEFAULT_DIAMETER = 8

_AREA = differences.MORPHOLOGY.but(layout=layouts.as_a_copy).also(
    differences.THIN,
    differences.READ_ONLY,
    differences.ODD_TRUE,
    differences.ODD_CONNECTIVITY,
    differences.LOPSIDED,
    Difference(
        "an area or diameter filter with `parent` and `tree_traverser`",
        theirs="Uses that tree",
        ours="Ignores it",
        example="area_opening(np.eye(3), 2, 1, np.zeros((3, 3), int), np.arange(9))",
        applies=lambda given: given["parent"] is not None,
    ),
    differences.NAN,
    differences.LONG_INTEGERS,
)


@_AREA
@where_it_lives()
def area_opening(
    image: Any,
    area_threshold: float = _DEFAULT_SIZE,
    connectivity: int = 1,
    parent: Any = None,
    tree_traverser: Any = None,
) -> Any:
    """Lower the peaks of too few pixels, as ``skimage.morphology.area_opening``.

    Examples
    --------
    >>> morphology.area_opening(np.array([1, 9, 2, 5, 6, 5]), 3)
    array([1, 2, 2, 5, 5, 5])
    """
    xp, image = read(image)
    if area_threshold > image.size:  # scikit-image clears the root of its tree too.
        return xp.zeros(image.shape, image.dtype)
    near = steps(connectivity, image.ndim) if np.ndim(connectivity) == 0 else connectivity
    return objects.area_opening(image, max(area_threshold, 0), connectivity=near)


@_AREA.but(layout=layouts.in_c_order)
@where_it_lives()
def area_closing(
    image: Any,
    area_threshold: float = _DEFAULT_SIZE,
    connectivity: int = 1,
    parent: Any = None,
    tree_traverser: Any = None,
) -> Any:
    """Raise the pits of too few pixels, as ``skimage.morphology.area_closing``.

    Examples
    --------
    >>> morphology.area_closing(np.array([9, 1, 8, 5, 4, 5]), 3)
    array([9, 8, 8, 5, 5, 5])
    """
    return _inverted(area_opening(_inverted(as_array(image)), area_threshold, connectivity))


def _inverted(image: Array) -> Array:
    """Turn an image upside down. Floats are rounded as scikit-image rounds them."""
    xp, _ = read(image)
    return xp.subtract(1, image) if image.dtype.kind == "f" else pointwise.negate(image)


@_AREA
@or_the_original("skimage.morphology")
@where_it_lives()
def diameter_opening(
    image: Any,
    diameter_threshold: float = _DEFAULT_DIAMETER,
    connectivity: int = 1,
    parent: Any = None,
    tree_traverser: Any = None,
) -> Any:
    """Lower the peaks that span too few pixels, as ``skimage.morphology.diameter_opening``.

    It is computed on the CPU, wherever the image lives.

    Examples
    --------
    >>> morphology.diameter_opening(np.array([[0, 7, 7, 7], [0, 0, 0, 0], [9, 9, 0, 0]]), 3)
    array([[0, 7, 7, 7],
           [0, 0, 0, 0],
           [0, 0, 0, 0]])
    """
    return _by_diameter(as_array(image), diameter_threshold, connectivity)


@_AREA.but(layout=layouts.in_c_order)
@or_the_original("skimage.morphology")
@where_it_lives()
def diameter_closing(
    image: Any,
    diameter_threshold: float = _DEFAULT_DIAMETER,
    connectivity: int = 1,
    parent: Any = None,
    tree_traverser: Any = None,
) -> Any:
    """Raise the pits that span too few pixels, as ``skimage.morphology.diameter_closing``.

    It is computed on the CPU, wherever the image lives.

    Examples
    --------
    >>> morphology.diameter_closing(np.array([[9, 2, 2, 2], [9, 9, 9, 9], [0, 0, 9, 9]]), 3)
    array([[9, 2, 2, 2],
           [9, 9, 9, 9],
           [9, 9, 9, 9]])
    """
    return _inverted(_by_diameter(_inverted(as_array(image)), diameter_threshold, connectivity))


def _by_diameter(image: Array, threshold: float, connectivity: Any) -> Array:
    if np.ndim(connectivity):
        raise Declined("a diameter filter with a footprint for its connectivity")
    xp, _ = read(image)
    if threshold > max(image.shape):  # scikit-image clears the root of its tree too.
        return xp.zeros(image.shape, image.dtype)
    least = math.ceil(max(threshold, 0))
    near = steps(connectivity, image.ndim)
    return _opened_by_diameter(image, least, near, settings.host_backend())


@operator
def _opened_by_diameter(image: OtherImage, least: int, connectivity: int, backend: str) -> Any:
    """Open on the host."""
    recipe = area.opened_by_diameter
    return objects_job("small", image, connectivity, None, backend, None, recipe, amount=least)
