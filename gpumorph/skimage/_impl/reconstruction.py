"""scikit-image's reconstruction, and the extrema and floods that are built on it."""

from types import ModuleType
from typing import Any, Literal

import numpy as np

from gpumorph import arrays, libraries
from gpumorph.arrays import Array
from gpumorph.calls.function import operator
from gpumorph.calls.job import job
from gpumorph.dropins import conditions, declining, layouts
from gpumorph.dropins.devices import where_it_lives
from gpumorph.dropins.records import Condition, Difference, Given
from gpumorph.dropins.versions import Versions
from gpumorph.footprints.footprint import Footprint
from gpumorph.hints import OtherImage
from gpumorph.operators import extrema, geodesic, pointwise
from gpumorph.planning.pointwise import difference
from gpumorph.skimage._impl import differences, losses
from gpumorph.skimage._impl.conventions import (
    as_array,
    beside,
    into,
    neighbourhood,
    number,
    read,
    with_origin,
)

# The boxes in which `flood` looks for its region
_FIRST_RADIUS = 16  # for a neighbourhood of 3 a side
_GROWTH = 4  # of the radius, from one box to the next
_LEAST_SAVING = 16  # A box is tried only if the image has over so many times its pixels.
_FLOODED_WHOLE = 2**18  # No box is tried in an image of at most so many pixels.

_BY_NEIGHBOURS = differences.MORPHOLOGY.also(
    Condition(
        "a footprint that is no array",
        lambda given: not isinstance(given["footprint"], np.ndarray | None),
    ),
    differences.ODD_CONNECTIVITY,
    differences.LOPSIDED,
    differences.NAN,
    differences.LONG_INTEGERS,
    differences.ODD_TRUE,
)


def _may_overflow(given: Given) -> bool:
    image = given.image
    if image.dtype.kind == "f":
        return not max(-float(image.min()), float(image.max())) < np.finfo(image.dtype).max / 4
    if image.dtype.kind == "b":
        return True
    spread = int(image.max()) - int(image.min())
    return image.dtype.kind == "i" and spread > np.iinfo(image.dtype).max


_STANDING_OUT = _BY_NEIGHBOURS.also(
    Condition(
        "an h that is no positive number",
        lambda given: np.ndim(given["h"]) or not 0 < given["h"] < np.inf,
    ),
    Condition(
        "an h of NumPy's narrow integers, which the original may refuse",
        lambda given: isinstance(given["h"], np.integer) and given["h"].dtype != np.int64,
    ),
    Difference(
        "h-extrema of values whose range the dtype cannot hold",
        theirs="The range wraps round, so there may be none",
        ours="They are found",
        example="h_maxima(np.int16([-20_000, 20_000, 0]), 5)",
        applies=_may_overflow,
    ),
)
_PLATEAUS = _BY_NEIGHBOURS.also(
    losses.FEW_CANDIDATES,
    differences.THIN,
    differences.READ_ONLY._replace(
        applies=lambda given: not (given["allow_borders"] or given.image.flags.writeable)
    ),
)
_ONE_MINUS = Difference(
    "local minima of floats",
    theirs="Subtracts them from 1, which rounds small differences away",
    ours="Every difference counts",
    example="local_minima(np.array([2e-20, 1e-20, 2e-20]))",
    applies=lambda given: given.image.dtype.kind == "f",
    versions=Versions("skimage", (0, 24), (0, 24)),
)


def _has_an_odd_seed(given: Given) -> bool:
    """scikit-image indexes the image with it, so a list means something else."""
    seed = given["seed_point"]
    return not all(map(conditions.is_integer, seed if type(seed) is tuple else [seed]))


def _has_an_odd_tolerance(given: Given) -> bool:
    tolerance = given["tolerance"]
    is_plain = tolerance is None or (isinstance(tolerance, int | float) and tolerance == tolerance)
    return not is_plain or (tolerance is not None and not conditions.is_finite(given.image))


_FLOOD = _BY_NEIGHBOURS.also(
    Condition("a seed that is no tuple of integers", _has_an_odd_seed),
    Condition("a tolerance of NumPy's own type, or among infinities", _has_an_odd_tolerance),
)


@_BY_NEIGHBOURS
@where_it_lives(image="mask")
def reconstruction(
    seed: Any,
    mask: Any,
    method: Literal["dilation", "erosion"] = "dilation",
    footprint: Any = None,
    offset: Any = None,
) -> Any:
    """Reconstruct, giving floats, as ``skimage.morphology.reconstruction``.

    Examples
    --------
    >>> morphology.reconstruction(np.array([7, 0, 0]), np.array([7, 5, 8]))
    array([7., 5., 5.])
    """
    xp, mask = read(mask)
    seed = beside(mask, seed)
    if method not in ("dilation", "erosion"):
        raise ValueError(
            f"Reconstruction method can be one of 'erosion' or 'dilation'. Got '{method}'."
        )
    if seed.shape != mask.shape:
        raise ValueError(f"seed and mask must have one shape, got {seed.shape} and {mask.shape}")
    if xp.any((xp.greater if method == "dilation" else xp.less)(seed, mask)):
        side = "less" if method == "dilation" else "greater"
        raise ValueError(
            f"Intensity of seed image must be {side} than that of the mask image for "
            f"reconstruction by {method}."
        )
    real = _real(mask.dtype)
    if seed.dtype != mask.dtype:
        seed = seed.astype(real)
        mask = mask.astype(real)
    found = _spread(seed, mask, method == "dilation", footprint, offset)
    return found if found.dtype == real else found.astype(real)


@_STANDING_OUT
@where_it_lives()
def h_maxima(image: Any, h: float, footprint: Any = None) -> Any:
    """Mark the maxima that stand out by h, as ``skimage.morphology.h_maxima``.

    Examples
    --------
    >>> morphology.h_maxima(np.array([0, 5, 4, 9, 0]), 3)
    array([0, 0, 0, 1, 0], dtype=uint8)
    """
    return _standing_out(image, h, footprint, True)


@_STANDING_OUT
@where_it_lives()
def h_minima(image: Any, h: float, footprint: Any = None) -> Any:
    """Mark the minima that stand out by h, as ``skimage.morphology.h_minima``.

    Examples
    --------
    >>> morphology.h_minima(np.array([9, 4, 5, 0, 9]), 3)
    array([0, 0, 0, 1, 0], dtype=uint8)
    """
    return _standing_out(image, h, footprint, False)


@_PLATEAUS
@where_it_lives()
def local_maxima(
    image: Any,
    footprint: Any = None,
    connectivity: int | None = None,
    indices: bool = False,
    allow_borders: bool = True,
) -> Any:
    """Mark the highest plateaus, as ``skimage.morphology.local_maxima``.

    Examples
    --------
    >>> morphology.local_maxima(np.array([1, 3, 3, 2]))
    array([False,  True,  True, False])
    """
    return _plateaus(as_array(image), footprint, connectivity, indices, allow_borders)


@_PLATEAUS.also(_ONE_MINUS)
@where_it_lives()
def local_minima(
    image: Any,
    footprint: Any = None,
    connectivity: int | None = None,
    indices: bool = False,
    allow_borders: bool = True,
) -> Any:
    """Mark the lowest plateaus, as ``skimage.morphology.local_minima``.

    Examples
    --------
    >>> morphology.local_minima(np.array([1, 3, 3, 2]))
    array([ True, False, False,  True])
    """
    image = pointwise.negate(as_array(image))
    return _plateaus(image, footprint, connectivity, indices, allow_borders)


@_FLOOD.but(layout=layouts.as_padded)
@where_it_lives()
def flood(
    image: Any,
    seed_point: Any,
    *,
    footprint: Any = None,
    connectivity: int | None = None,
    tolerance: float | None = None,
) -> Any:
    """Mark the connected pixels that are like one, as ``skimage.morphology.flood``.

    Examples
    --------
    >>> morphology.flood(np.array([1, 1, 2, 1]), 0)
    array([ True,  True, False, False])
    """
    xp, image = read(image)
    if not image.size:
        return xp.zeros(image.shape, bool)
    given = tuple(map(int, seed_point)) if np.iterable(seed_point) else (int(seed_point),)
    if len(given) != image.ndim:
        raise ValueError(f"a seed has one index for each of {image.ndim} axes, got {seed_point}")
    value = number(image[given])
    near = neighbourhood(footprint, connectivity, image.ndim)
    point = [index % length for index, length in zip(given, image.shape, strict=True)]

    # The region is looked for in ever larger boxes, so that the time follows the region's size.
    radius = _FIRST_RADIUS * max(near.shape) // 3
    while True:
        box_pixels = (2 * radius) ** image.ndim
        if image.size <= _FLOODED_WHOLE or box_pixels * _LEAST_SAVING >= image.size:
            radius = max(image.shape)
        box = tuple(slice(max(index - radius, 0), index + radius + 1) for index in point)
        point_in_box = tuple(min(index, radius) for index in point)
        alike = _alike(xp, image[box], value, tolerance)
        alike[point_in_box] = True
        seed = xp.zeros(alike.shape, bool)
        seed[point_in_box] = True
        region = geodesic.reconstruct(seed, alike, connectivity=near)
        if region.shape == image.shape:
            return region
        if not _may_leave(xp, region, box, image.shape, near):
            result = xp.zeros(image.shape, bool)
            result[box] = region
            return result
        radius *= _GROWTH


def _may_leave(
    xp: ModuleType, region: Array, box: tuple[slice, ...], shape: tuple[int, ...], near: Footprint
) -> bool:
    """Tell whether a region in a box has a neighbour in the rest of the image."""
    for axis, (side, length) in enumerate(zip(box, shape, strict=True)):
        reach = near.shape[axis] // 2
        edges = []
        if reach and side.start > 0:
            edges.append(slice(reach))
        if reach and side.stop < length:
            edges.append(slice(-reach, None))
        earlier_axes = (slice(None),) * axis
        if any(number(xp.any(region[*earlier_axes, edge])) for edge in edges):
            return True
    return False


def _alike(xp: ModuleType, image: Array, value: Any, tolerance: float | None) -> Array:
    """Mark the pixels that are within a tolerance of a value."""
    if tolerance is None:
        return xp.equal(image, value)
    if image.dtype.kind == "b":  # The bounds are truncated as those of integers are.
        return _alike(xp, image.astype(np.uint8), np.uint8(value), tolerance)
    if image.dtype.kind == "f":
        most = float(np.finfo(image.dtype).max)
        least = -most
    else:
        least, most = arrays.limits(image.dtype)
    low = image.dtype.type(max(value.item() - abs(tolerance), least))
    high = image.dtype.type(min(value.item() + abs(tolerance), most))
    return pointwise.infimum(xp.greater_equal(image, low), xp.less_equal(image, high))


@_FLOOD.but(layout=layouts.as_a_copy).also(
    Condition("a new value that the dtype cannot hold", conditions.is_beyond_the_dtype("new_value"))
)
@where_it_lives(changed_if="in_place")
def flood_fill(
    image: Any,
    seed_point: Any,
    new_value: Any,
    *,
    footprint: Any = None,
    connectivity: int | None = None,
    tolerance: float | None = None,
    in_place: bool = False,
) -> Any:
    """Fill what `flood` marks, as ``skimage.morphology.flood_fill``.

    Examples
    --------
    >>> morphology.flood_fill(np.array([1, 1, 2, 1]), 0, 7)
    array([7, 7, 2, 1])
    """
    xp, given = read(image)
    marks = flood(
        given, seed_point, footprint=footprint, connectivity=connectivity, tolerance=tolerance
    )
    return into(image if in_place else None, xp.where(marks, given.dtype.type(new_value), given))


def _real(dtype: np.dtype) -> np.dtype:
    """Return the floats in which scikit-image computes on an image of a dtype."""
    return np.dtype(np.float32 if dtype.kind == "f" and dtype.itemsize < 8 else np.float64)


def _spread(seed: Array, mask: Array, dilate: bool, footprint: Any, offset: Any = None) -> Array:
    """Reconstruct. scikit-image spreads values toward a footprint's cells in an erosion too."""
    near = None
    if footprint is not None or offset is not None:
        given = np.ones((3,) * mask.ndim) if footprint is None else footprint
        cells = libraries.to_host("footprint", given) != 0
        if offset is None and not all(length % 2 for length in cells.shape):
            raise ValueError("Footprint dimensions must all be odd")
        origin = (
            np.array(cells.shape) // 2 if offset is None else libraries.to_host("offset", offset)
        )
        if origin.shape != (cells.ndim,) or ((origin < 0) | (origin >= cells.shape)).any():
            raise ValueError("Offset must be included inside footprint")
        near = with_origin(cells, tuple(origin.tolist()))
        near = near if dilate else near.mirrored()
    return geodesic.reconstruct(
        seed, mask, by="dilation" if dilate else "erosion", connectivity=near
    )


def _standing_out(value: Any, h: Any, footprint: Any, high: bool) -> Array:
    """Mark the maxima that stand out by h, or unless `high` the minima."""
    xp, image = read(value)
    if h > number(xp.max(image)).item() - number(xp.min(image)).item():
        return xp.zeros(image.shape, np.uint8)
    if h == 0:
        raise ValueError(
            f"h = 0 is ambiguous, use local_{'maxima' if high else 'minima'}() instead?"
        )
    if image.dtype.kind != "f" and h % 1:
        declining.warn("possible precision loss converting image to floating point", stacklevel=4)
        image = image.astype(float)
    if image.dtype.kind != "f" and footprint is None:
        return (extrema.h_maxima if high else extrema.h_minima)(image, h).view(np.uint8)

    # scikit-image shifts a float a little further, so that rounding cannot hide a maximum.
    move = xp.subtract if high else xp.add
    if image.dtype.kind == "f":
        slack = xp.multiply(xp.abs(image), 2 * np.finfo(image.dtype).resolution)
        shifted = move(move(image, h), slack)
    else:
        ends = arrays.limits(image.dtype)
        image = image.astype(float)
        shifted = xp.clip(move(image, h), *ends)
    real = _real(image.dtype)
    shifted, image = (x if x.dtype == real else x.astype(real) for x in (shifted, image))
    found = _spread(shifted, image, high, footprint)
    rise = _difference(image, found) if high else _difference(found, image)
    return xp.greater_equal(rise, h).view(np.uint8)


@operator
def _difference(first: OtherImage, second: OtherImage) -> Any:
    """Subtract floats by our kernel, since CuPy's would flush subnormals."""
    return job(lambda a, b, _: difference(a, b), (first, second), (), backend=None, out=None)


def _plateaus(image: Array, footprint: Any, connectivity: Any, indices: bool, borders: bool) -> Any:
    """Mark the highest plateaus. Without `borders`, leave out those that touch the border."""
    xp, _ = read(image)
    if not image.size or (not borders and min(image.shape) < 3):
        if image.size:
            message = "maxima can't exist for an image with any dimension smaller 3"
            declining.warn(f"{message} if borders aren't allowed", stacklevel=4)
        marks = xp.zeros(image.shape, bool)
        return xp.nonzero(marks) if indices else marks
    near = neighbourhood(footprint, connectivity, image.ndim)
    if near.shape != (3,) * image.ndim:
        raise ValueError("dimension size in footprint is not 3")
    if footprint is None:
        marks = extrema.regional_maxima(image, connectivity=near)
    elif np.count_nonzero(near) == 1:
        marks = xp.full(image.shape, True)
    else:
        # scikit-image frames the image with its minimum. By a sparse footprint, a plateau may have
        # no other neighbour than that frame.
        framed = xp.full(tuple(n + 2 for n in image.shape), number(xp.min(image)))
        inner = (slice(1, -1),) * image.ndim
        framed[inner] = image
        marks = extrema.regional_maxima(framed, connectivity=near)[inner]
    if not borders:
        marks = geodesic.clear_border(marks, connectivity=near)
    return xp.nonzero(marks) if indices else marks
