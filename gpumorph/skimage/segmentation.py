"""``skimage.segmentation``: the names listed here are gpumorph's, and the rest scikit-image's."""

import math
from types import ModuleType
from typing import Any, Literal

import numpy as np

from gpumorph import arrays, handover, libraries, settings
from gpumorph.arrays import Array
from gpumorph.calls.function import operator
from gpumorph.calls.job import job
from gpumorph.dropins import conditions, layouts
from gpumorph.dropins.declining import Declined, or_the_original
from gpumorph.dropins.devices import where_it_lives
from gpumorph.dropins.records import Condition, Difference, Given
from gpumorph.dropins.versions import Versions
from gpumorph.footprints import shapes
from gpumorph.footprints.convert import neighbours
from gpumorph.footprints.footprint import Footprint
from gpumorph.hints import OtherImage
from gpumorph.ndimage.distance import ROUNDING, distance_transform_edt
from gpumorph.operators import flat, pointwise
from gpumorph.operators.labels import clear_border_labels, label_boundaries
from gpumorph.operators.labels import expand_labels as _expand_labels
from gpumorph.operators.watershed import watershed as _watershed
from gpumorph.planning.watershed import in_order
from gpumorph.skimage._impl import differences
from gpumorph.skimage._impl.conventions import beside, into, number, read, steps, with_origin
from gpumorph.skimage._impl.mapping import relabel_sequential
from gpumorph.skimage._impl.reconstruction import flood, flood_fill
from gpumorph.skimage._impl.regions import label as _label
from gpumorph.skimage._impl.regions import on_zero

__all__ = [
    "clear_border",
    "expand_labels",
    "find_boundaries",
    "flood",
    "flood_fill",
    "relabel_sequential",
    "watershed",
]

__getattr__, __dir__ = handover.the_rest("skimage.segmentation", globals())


def _are_turned(given: Given) -> bool:
    others = given["markers"], given["mask"]
    return all(isinstance(each, np.ndarray) and not each.flags.c_contiguous for each in others)


_WATERSHED = differences.SEGMENTATION.but(least_pixels=1).also(
    Difference(
        "a watershed by an older rule",
        theirs="0.24 gives an unmarked basin to the first flood; 0.25 serves all markers first",
        ours="As in scikit-image 0.26",
        example="watershed(np.array([0, 0, 1, 0, 0, 1]), np.array([1, 0, 0, 0, 0, 2]))",
        applies=lambda given: True,
        versions=Versions("skimage", (0, 24), (0, 25, 1)),
    ),
    differences.ODD_CONNECTIVITY,
    differences.LOPSIDED,
    Difference(
        "a watershed whose markers and mask are both out of C order",
        theirs="May flood a copy, and return the markers",
        ours="Floods",
        example="watershed(np.eye(3), np.eye(3, dtype=int).T, mask=np.ones((3, 3), bool).T)",
        applies=_are_turned,
    ),
    Difference(
        "a watershed with a connectivity array and no markers",
        theirs="`ValueError`",
        ours="It floods from the minima",
        example="watershed(np.eye(3), connectivity=np.ones((3, 3)))",
        applies=lambda given: given["markers"] is None and np.ndim(given["connectivity"]),
    ),
    differences.NAN,
    differences.LONG_INTEGERS,
    Difference(
        "a watershed's ties, plateaus and lines",
        theirs="Depend on the order of its queue",
        ours="Follow gpumorph's rule, which no scan order affects",
        example="watershed(np.zeros(3), np.array([2, 0, 1]))",
        applies=None,
    ),
)


_EXPAND = differences.SEGMENTATION.but(least_pixels=1, layout=layouts.like_the_image).also(
    Condition(
        "a spacing that is negative, 0 or extreme",
        lambda given: conditions.has_an_odd_spacing(given["spacing"]),
    ),
    Condition("an image with no label", lambda given: not given.image.any()),
    differences.NAN,
    differences.ODD_TRUE,
    ROUNDING,
)


_BOUNDARIES = differences.SEGMENTATION.but(layout=layouts.as_a_ufunc).also(
    differences.THIN,
    differences.ODD_CONNECTIVITY,
    Condition(
        "a background that the dtype cannot hold", conditions.is_beyond_the_dtype("background")
    ),
    Difference(
        '"outer" and "subpixel" boundaries',
        theirs="Misses or invents some among int64, negative or the dtype's greatest labels",
        ours="Those labels are like any others",
        example="find_boundaries(np.uint8([0, 255, 255]), mode='subpixel')",
        applies=lambda given: given["mode"] in ("outer", "subpixel"),
    ),
    differences.NAN,
    differences.LONG_INTEGERS,
)
_CLEAR = differences.SEGMENTATION.but(layout=layouts.as_a_copy).also(
    Condition("a bgval that the dtype cannot hold", conditions.is_beyond_the_dtype("bgval")),
    Condition(
        "a buffer_size that is negative, or no integer",
        lambda given: not conditions.is_integer(size := given["buffer_size"]) or size < 0,
    ),
    Condition("floats that are not finite", lambda given: not conditions.is_finite(given.image)),
    differences.FOUR_AXES,
    differences.ODD_TRUE,
)


@_WATERSHED
@or_the_original("skimage.segmentation")
@where_it_lives()
def watershed(
    image: Any,
    markers: Any = None,
    connectivity: Any = 1,
    offset: Any = None,
    mask: Any = None,
    compactness: float = 0,
    watershed_line: bool = False,
) -> Any:
    """Flood from markers, as ``skimage.segmentation.watershed``.

    Examples
    --------
    >>> segmentation.watershed(np.array([0, 1, 5, 4, 0]), np.array([1, 0, 0, 0, 2]))
    array([1, 1, 1, 2, 2])
    """
    xp, image = read(image)
    near = _symmetric(connectivity, offset, image.ndim)
    if compactness:
        raise Declined("a compact watershed")
    if near is None:
        raise Declined("a connectivity that is lopsided or off centre")
    mask = None if mask is None else beside(image, mask)
    if isinstance(markers, int | float | np.number):
        # The grid is made so dense that the wanted number of markers falls within the mask.
        share = 1 if mask is None else number(xp.count_nonzero(mask)) / image.size
        markers = _grid(xp, image.shape, int(markers / share))
    if markers is not None:
        markers = _broadcast(xp, beside(image, markers), image.shape)
    if image.dtype.kind == "f":
        is_nan = xp.not_equal(image, image)
        if xp.any(is_nan):
            image = xp.where(is_nan, image.dtype.type(np.inf), image)  # NaN is flooded last.

    if not settings.wants_original_ties():
        return _watershed(image, markers, mask=mask, connectivity=near, lines=bool(watershed_line))
    if watershed_line or markers is None or markers.dtype.kind not in "iu":
        raise Declined("ties in a watershed with lines, or without markers of integers")
    cells = near if isinstance(near, Footprint) else neighbours(image.ndim, near)
    if np.prod(np.add(image.shape, cells.shape), dtype=float) > in_order.MAX_CELLS:
        raise Declined("ties in a watershed of 2**31 pixels")
    return _flooded_in_order(image, markers, mask, cells, settings.host_backend())


def _broadcast(xp: ModuleType, markers: Array, shape: tuple[int, ...]) -> Array:
    if markers.shape == shape:
        return markers
    repeated = xp.zeros(shape, markers.dtype)
    repeated[...] = markers
    return repeated


@operator
def _flooded_in_order(
    image: OtherImage, markers: OtherImage, mask: OtherImage, near: Footprint, backend: str
) -> Any:
    """Flood with scikit-image's ties."""
    images = (image, markers) if mask is None else (image, markers, mask)
    if any(each.shape != image.shape for each in images):
        raise ValueError("`markers` and `mask` must have the same shape as `image`")
    return job(
        lambda *given: in_order.flooded_in_order(*given[:-1], near=near),
        images,
        (near,),
        backend=backend,
        out=None,
        axes=tuple(range(image.ndim)),
        ordered=True,
    )


def _symmetric(connectivity: Any, offset: Any, rank: int) -> int | Footprint | None:
    """Return the connectivity, or None if its pixels would not be each other's neighbours."""
    offset = None if offset is None else tuple(libraries.to_host("offset", offset).tolist())
    if connectivity is None or isinstance(connectivity, int | float | np.number):
        count = steps(1 if connectivity is None else int(connectivity), rank)
        return count if offset is None or offset == (1,) * rank else None
    cells = libraries.to_host("connectivity", connectivity) != 0
    if cells.ndim != rank:
        raise ValueError("Connectivity dimension must be same as image")
    middle = tuple(n // 2 for n in cells.shape)
    is_odd = all(n % 2 for n in cells.shape)
    if offset is None and not is_odd:
        raise ValueError("Connectivity array must have an unambiguous center")
    centred = is_odd and offset in (None, middle)
    return with_origin(cells, middle) if centred and (cells == np.flip(cells)).all() else None


def _grid(xp: ModuleType, shape: tuple[int, ...], count: int) -> Array:
    """Return about so many markers, equally far apart along each axis that is long enough."""
    lengths = np.sort(shape)
    gaps = np.ones(len(shape))  # between the markers, along the axes in that order
    if math.prod(shape) > count:
        # The shortest axes get one marker each, until the others have room for an equal gap.
        for short in range(len(shape)):
            pixels_for_each = math.prod(lengths[short:].tolist()) / count
            gaps[:short] = lengths[:short]
            gaps[short:] = pixels_for_each ** (1 / (len(shape) - short))
            if (lengths >= gaps).all():
                break
    gaps_by_axis = gaps[np.argsort(np.argsort(shape))]
    markers = xp.zeros(shape, np.int64)
    points = markers[tuple(slice(int(gap // 2), None, round(gap)) for gap in gaps_by_axis)]
    points[...] = xp.arange(1, points.size + 1).reshape(points.shape)
    return markers


def _bits(image: Array) -> Array:
    """Return floats as integers that are equal where the floats are, and 0 where those are 0."""
    if image.dtype.kind != "f":
        return image
    xp, _ = read(image)
    return xp.add(image, 0).view(f"i{image.itemsize}")  # Adding 0 turns -0.0 into 0.0.


@_EXPAND
@where_it_lives()
def expand_labels(label_image: Any, distance: float = 1, spacing: Any = 1) -> Any:
    """Grow labels into the background, as ``skimage.segmentation.expand_labels``.

    Examples
    --------
    >>> segmentation.expand_labels(np.array([0, 0, 7, 0, 0]))
    array([0, 7, 7, 7, 0])
    """
    xp, image = read(label_image)
    if distance < 0:
        return xp.zeros(image.shape, image.dtype)
    sampling = None if spacing is None or np.array_equal(spacing, 1) else np.abs(spacing).tolist()
    if sampling is not None and settings.wants_original_ties():
        return _expanded_as_scipy(xp, image, distance, sampling)
    found = _expand_labels(_bits(image), distance, sampling=sampling)
    return found.view(arrays.native(image.dtype)) if image.dtype.kind == "f" else found


def _expanded_as_scipy(xp: ModuleType, image: Array, distance: float, sampling: Any) -> Array:
    distances, nearest = distance_transform_edt(xp.equal(image, 0), sampling, return_indices=True)
    return xp.where(xp.less_equal(distances, distance), image[tuple(nearest)], image.dtype.type(0))


@_BOUNDARIES
@where_it_lives()
def find_boundaries(
    label_img: Any,
    connectivity: int = 1,
    mode: Literal["thick", "inner", "outer", "subpixel"] = "thick",
    background: int = 0,
) -> Any:
    """Mark where labels change, as ``skimage.segmentation.find_boundaries``.

    Examples
    --------
    >>> segmentation.find_boundaries(np.array([0, 0, 1, 1]))
    array([False,  True,  True, False])
    """
    xp, image = read(label_img)
    if image.dtype.kind == "f":
        image, background = _bits(image), _bits(np.array([background], image.dtype))[0]
    image = image.astype(np.uint8) if image.dtype.kind == "b" and background else image
    if mode == "outer" and background:
        return _outer(xp, image, connectivity, background)
    if mode != "subpixel":
        kind: Any = mode if mode in ("inner", "outer") else "full"
        near = steps(connectivity, image.ndim)
        return label_boundaries(on_zero(image, background), connectivity=near, kind=kind)
    return _between_pixels(xp, image)


def _between_pixels(xp: ModuleType, image: Array) -> Array:
    """Mark the cells between the pixels at which the least pixel around is not the greatest."""
    shape = tuple(2 * n - 1 for n in image.shape)
    extremes = []
    least, greatest = arrays.limits(image.dtype)
    for operate, neutral in ((flat.dilate, least), (flat.erode, greatest)):
        spaced = xp.full(shape, image.dtype.type(neutral))
        spaced[(slice(None, None, 2),) * image.ndim] = image
        extremes.append(operate(spaced, shapes.box(*[3] * image.ndim)))
    return xp.not_equal(*extremes)


def _outer(xp: ModuleType, image: Array, connectivity: int, background: int) -> Array:
    """scikit-image takes a background that is above a label for another object beside it."""
    box = shapes.box(*[3] * image.ndim)
    outside = xp.equal(image, background)
    raised = xp.where(outside, image.dtype.type(arrays.limits(image.dtype)[1]), image)
    touching = xp.not_equal(flat.dilate(image, box), flat.erode(raised, box))
    return pointwise.infimum(
        find_boundaries(image, connectivity), pointwise.supremum(outside, touching)
    )


@_CLEAR
@where_it_lives()
def clear_border(
    labels: Any, buffer_size: int = 0, bgval: Any = 0, mask: Any = None, *, out: Any = None
) -> Any:
    """Clear what touches the border, as ``skimage.segmentation.clear_border``.

    Examples
    --------
    >>> segmentation.clear_border(np.array([1, 1, 3, 0, 2]))
    array([0, 0, 3, 0, 0])
    """
    xp, image = read(labels if out is None else out)  # scikit-image works on what `out` holds.
    if mask is None and buffer_size >= min(image.shape):
        raise ValueError("buffer size may not be greater than labels size")
    if mask is None and not (buffer_size or bgval) and image.dtype.kind != "f":
        return into(out, clear_border_labels(image))
    if mask is None:
        inside = xp.zeros(image.shape, bool)
        inside[(slice(buffer_size + 1, -buffer_size - 1),) * image.ndim] = True
    else:
        inside = beside(image, mask)
        if inside.shape != image.shape:
            raise ValueError(f"labels and mask should have the same shape, got {inside.shape}")
        if inside.dtype != bool:
            raise TypeError("mask should be of type bool.")
    numbered = _label(image)
    # Count each object's pixels within the border.
    counts = xp.bincount(numbered.ravel(), pointwise.negate(inside).ravel())
    is_cleared = xp.greater(counts, 0).take(numbered)
    return into(out, xp.where(is_cleared, image.dtype.type(bgval), image))
