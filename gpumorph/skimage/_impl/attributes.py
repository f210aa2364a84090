"""scikit-image's attribute filters."""

from typing import Any

import numpy as np

from gpumorph.arrays import Array
from gpumorph.dropins import layouts
from gpumorph.dropins.records import Difference
from gpumorph.operators import objects, pointwise
from gpumorph.skimage._impl import differences
from gpumorph.skimage._impl.conventions import read, steps

_DEFAULT_SIZE = 64  # pixels

_AREA = differences.MORPHOLOGY.but(layout=layouts.as_a_copy).also(
    differences.THIN,
    differences.READ_ONLY,
    differences.ODD_TRUE,
    differences.ODD_CONNECTIVITY,
    differences.LOPSIDED,
    Difference(
        "an area filter that is given a tree",
        theirs="Uses that tree",
        ours="Ignores it",
        example="area_opening(np.eye(3), 2, 1, np.zeros((3, 3), int), np.arange(9))",
        applies=lambda given: given["parent"] is not None,
    ),
    differences.NAN,
    differences.LONG_INTEGERS,
)


@_AREA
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
    xp, image = read(image)

    def inverted(values: Array) -> Array:  # Floats are rounded as scikit-image rounds them.
        return xp.subtract(1, values) if values.dtype.kind == "f" else pointwise.negate(values)

    return inverted(area_opening(inverted(image), area_threshold, connectivity))
