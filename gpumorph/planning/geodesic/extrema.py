"""Regional extrema, and those that stand out by a given height, for recipes."""

from gpumorph.planning.geodesic.primitives import Geodesic, neighbours, reconstructed
from gpumorph.planning.geodesic.steps import Contrast
from gpumorph.planning.pointwise import difference, equal, pointwise
from gpumorph.planning.recipe import Value, add


def maxima(image: Value, by: Geodesic) -> Value:
    """Needs only masks to be reconstructed, which is far quicker than grey levels."""

    def level_with(other: Value, dilate: bool) -> Value:
        return equal(neighbours(other, dilate, by), image)

    def spread(seeds: Value, marks: Value) -> Value:
        return reconstructed(seeds, marks, True, by, both_ways=True)

    # Neighbouring pixels with no higher neighbour are level with each other. They fail together
    # if one is level with a pixel that does have one, or if none has a lower neighbour.
    tops = level_with(image, dilate=True)
    tops = difference(tops, spread(level_with(pointwise("erase", image, tops), dilate=True), tops))
    return spread(difference(tops, level_with(image, dilate=False)), tops)


def minima(image: Value, by: Geodesic) -> Value:
    return maxima(pointwise("negate", image), by)


def h_maxima(image: Value, by: Geodesic) -> Value:
    # Raising the mask, rather than lowering the marker, never rounds two levels into one.
    flooded = reconstructed(image, pointwise("raise", image, amount=by.h), True, by)
    return add(Contrast, equal(flooded, image), image, axes=image.request.axes, h=by.h)


def h_minima(image: Value, by: Geodesic) -> Value:
    return h_maxima(pointwise("negate", image), by)
