"""Regional extrema, and those that stand out by a given height, for recipes."""

from gpumorph.planning.geodesic.primitives import Geodesic, neighbours, reconstructed
from gpumorph.planning.geodesic.steps import Contrast
from gpumorph.planning.pointwise import difference, equal, pointwise
from gpumorph.planning.recipe import Value, add


def maxima(image: Value, by: Geodesic) -> Value:
    """Mark the regional maxima. Only masks are reconstructed, which is far quicker than grey."""

    def equals_extreme_of(other: Value, dilate: bool) -> Value:
        """Mark the pixels that equal the maximum, or the minimum, of `other` around them."""
        return equal(neighbours(other, dilate, by), image)

    def spread(seeds: Value, marks: Value) -> Value:
        """Keep the connected sets of marks that hold a seed."""
        return reconstructed(seeds, marks, True, by, both_ways=True)

    # A top is a pixel with no higher neighbour. Neighbouring tops are level with each other, so a
    # connected set of tops is a maximum as a whole or not at all.
    tops = equals_extreme_of(image, dilate=True)

    # A set is no maximum if it is level with a neighbour that is not a top.
    without_tops = pointwise("erase", image, tops)
    leaks = equals_extreme_of(without_tops, dilate=True)
    tops = difference(tops, spread(leaks, tops))

    # Nor is a set a maximum if none of its pixels has a lower neighbour.
    has_no_lower_neighbour = equals_extreme_of(image, dilate=False)
    return spread(difference(tops, has_no_lower_neighbour), tops)


def minima(image: Value, by: Geodesic) -> Value:
    """Mark the regional minima."""
    return maxima(pointwise("negate", image), by)


def h_maxima(image: Value, by: Geodesic) -> Value:
    """Mark the maxima that stand out by at least `by.h`."""
    # Raising the mask, rather than lowering the marker, never rounds two levels into one.
    raised = pointwise("raise", image, amount=by.h)
    flooded = reconstructed(image, raised, True, by)
    # Nothing floods the highest pixels. They count only if the whole image has that much contrast.
    return add(Contrast, equal(flooded, image), image, axes=image.request.axes, h=by.h)


def h_minima(image: Value, by: Geodesic) -> Value:
    """Mark the minima that stand out by at least `by.h`."""
    return h_maxima(pointwise("negate", image), by)


def extended_maxima(image: Value, by: Geodesic) -> Value:
    """Mark the regional maxima that are left once `by.h` is cut off each peak."""
    if not by.h:
        return maxima(image, by)
    if image.dtype.kind == "f":
        lowered = difference(image, pointwise("full", image, amount=by.h))
    else:
        # An integer's dtype may not hold `h`, but raising saturates whatever the amount.
        raised = pointwise("raise", pointwise("negate", image), amount=by.h)
        lowered = pointwise("negate", raised)
    return maxima(reconstructed(lowered, image, True, by), by)


def extended_minima(image: Value, by: Geodesic) -> Value:
    """Mark the regional minima that are left once each pit is filled by `by.h`."""
    return extended_maxima(pointwise("negate", image), by)
