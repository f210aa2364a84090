"""Statistics of a window within a mask, as scikit-image's rank filters define them.

The images are of unsigned integers. Only the pixels of a window that lie within the image and the
mask count, and where there are none the result is 0.
"""

from typing import Literal, NamedTuple

import numpy as np

from gpumorph import arrays
from gpumorph.footprints.footprint import Footprint
from gpumorph.planning.filters.primitives import Filtering, filtered
from gpumorph.planning.pointwise import cast, difference, nonzero, pointwise
from gpumorph.planning.ranks.quantile import Ranking, quantile
from gpumorph.planning.recipe import Value

Statistic = Literal["minimum", "maximum", "gradient", "quantile"]


class Summarising(NamedTuple):
    """The options of such a filter."""

    footprint: Footprint
    statistic: Statistic
    q: float = 0  # for a quantile


def summarised(image: Value, by: Summarising) -> Value:
    """Add the filter to a recipe, for an image with no mask."""
    return _summarised(image, None, by)


def summarised_within(image: Value, mask: Value, by: Summarising) -> Value:
    """Add the filter to a recipe, for the pixels at which a mask is not 0."""
    return _summarised(image, pointwise("negate", nonzero(mask)), by)


def _summarised(image: Value, absent: Value | None, by: Summarising) -> Value:
    window = image.request.window(by.footprint)

    def highest() -> Value:
        """An absent pixel counts as 0, which is also the result for an empty window."""
        present = image if absent is None else pointwise("erase", image, absent)
        return filtered(present, window, True, Filtering())

    if by.statistic == "maximum":
        return highest()
    if by.statistic == "quantile":
        found = _quantile(image, absent, Ranking(by.footprint, by.q))
    else:
        found = filtered(_raised(image, absent), window, False, Filtering())

    if by.statistic == "gradient":
        return difference(highest(), found)  # This stops at 0.
    may_be_empty = absent is not None or not window.holds_origin
    return pointwise("infimum", found, highest()) if may_be_empty else found


def _quantile(image: Value, absent: Value | None, by: Ranking) -> Value:
    if absent is None:
        return quantile(image, by)
    # In a wider dtype, the absent pixels can have a value that no other pixel has.
    wide = np.dtype(f"i{2 * image.dtype.itemsize}")
    numbers = arrays.limits(image.dtype)
    return cast(quantile(_raised(cast(image, wide), absent), by, numbers), image.dtype)


def _raised(image: Value, absent: Value | None) -> Value:
    """Give the absent pixels the dtype's highest value."""
    if absent is None:
        return image
    return pointwise("negate", pointwise("erase", pointwise("negate", image), absent))
