"""scikit-image's peaks."""

import math
import numbers
from typing import Any

import numpy as np

from gpumorph.calls.function import operator
from gpumorph.calls.job import on_the_host
from gpumorph.dropins.declining import Declined, or_the_original
from gpumorph.hints import OtherImage
from gpumorph.ndimage.grey import maximum_filter
from gpumorph.operators import flat
from gpumorph.operators.labels import erode_labels
from gpumorph.planning.measure import peaks
from gpumorph.planning.recipe import Value, add
from gpumorph.skimage._impl import differences


@differences.in_package("feature").but(layout=None).also(differences.LONG_INTEGERS)
@or_the_original("skimage.feature")
def peak_local_max(
    image: Any,
    min_distance: int = 1,
    threshold_abs: float | None = None,
    threshold_rel: float | None = None,
    exclude_border: Any = True,
    num_peaks: float = np.inf,
    footprint: Any = None,
    labels: Any = None,
    num_peaks_per_label: float = np.inf,
    p_norm: float = np.inf,
) -> np.ndarray:
    """Find the peaks, the highest first, as ``skimage.feature.peak_local_max``.

    Examples
    --------
    >>> feature.peak_local_max(np.array([0, 3, 1, 5, 5, 0, 0]), exclude_border=False).ravel()
    array([3, 4, 1])
    """
    _check_arrays(image, footprint, labels)
    _check_numbers(min_distance, p_norm, (num_peaks, num_peaks_per_label))
    min_distance = int(min_distance)
    inner = _within_the_border(image.shape, min_distance, exclude_border)
    threshold = _threshold(image, threshold_abs, threshold_rel)
    if labels is not None and not threshold >= _bottom(image.dtype):
        raise Declined("a threshold below the dtype's range, with labels")

    window = {"size": 2 * min_distance + 1} if footprint is None else {"footprint": footprint}
    has_no_rival = image.size == 1 or (footprint is not None and footprint.size == 1)
    if has_no_rival:
        marks = np.ones(image.shape, bool)
    else:
        marks = image == maximum_filter(image, mode="nearest", **window)
    if labels is None:
        found = np.zeros(image.shape, bool)
        if has_no_rival or not marks.all():  # A constant image has no peak.
            np.logical_and(marks[inner], image[inner] > threshold, out=found[inner])
        return _highest(image, np.flatnonzero(found), None, num_peaks, min_distance, p_norm)

    dtype = np.uint8 if labels.dtype.kind == "b" else labels.dtype.newbyteorder("=")
    own = np.zeros(image.shape, dtype)
    np.maximum(labels[inner], 0, out=own[inner], casting="unsafe")
    if not own.any():
        return np.empty((0, 2), int)  # scikit-image gives two columns here, in any rank.
    if has_no_rival:
        places = np.flatnonzero(own)
    else:
        cells = np.ones((window["size"],) * image.ndim, bool) if footprint is None else footprint
        places = _within_labels(image, own, marks, cells != 0)
    places = places[image.take(places) > threshold]
    found = _highest(image, places, own.take(places), num_peaks_per_label, min_distance, p_norm)
    if len(found) <= num_peaks:
        return found
    places = np.sort(np.ravel_multi_index(tuple(found.T), image.shape))
    return _highest(image, places, None, num_peaks, min_distance, p_norm)


def _check_arrays(image: Any, footprint: Any, labels: Any) -> None:
    if type(image) is not np.ndarray or not image.size or not 1 <= image.ndim <= peaks.MAX_RANK:
        raise Declined("the image is no NumPy array of one to three axes")
    is_real = image.dtype.kind in "iu" or image.dtype in (np.float32, np.float64)
    if not (is_real and image.dtype.isnative):
        raise Declined("the image has no native integers, float32 or float64")
    if footprint is not None:
        is_plain = type(footprint) is np.ndarray and footprint.ndim == image.ndim and footprint.size
        if not (is_plain and footprint[tuple(length // 2 for length in footprint.shape)]):
            raise Declined("a footprint that is no NumPy array, or lacks its centre")
    if labels is not None:
        is_plain = type(labels) is np.ndarray and labels.shape == image.shape
        if not (is_plain and np.can_cast(labels.dtype, int)):
            raise Declined("labels that are no NumPy array of integers of the image's shape")


def _check_numbers(min_distance: Any, p_norm: Any, counts: tuple[Any, ...]) -> None:
    if not isinstance(min_distance, numbers.Integral) or min_distance < 1:
        raise Declined("a min_distance that is no positive integer")
    if isinstance(min_distance, np.integer) and min_distance.dtype != np.int64:
        raise Declined("a min_distance of NumPy's narrow integers, whose sums may wrap round")
    if p_norm not in (1, 2, math.inf):
        raise Declined("a p_norm other than 1, 2 or infinity")
    for count in counts:
        if count != math.inf and not (isinstance(count, numbers.Integral) and int(count) >= 0):
            raise Declined("a number of peaks that is negative, or no integer")


def _within_the_border(
    shape: tuple[int, ...], min_distance: int, exclude: Any
) -> tuple[slice, ...]:
    width = min_distance * exclude if isinstance(exclude, bool) else exclude
    widths = width if isinstance(width, tuple) else (width,) * len(shape)
    if len(widths) != len(shape) or not all(isinstance(n, int) and n >= 0 for n in widths):
        raise Declined("an exclude_border that is no width for each axis")
    return tuple(
        slice(width, max(length - width, 0)) for width, length in zip(widths, shape, strict=True)
    )


def _threshold(image: np.ndarray, absolute: Any, relative: Any) -> Any:
    lowest = image.min()
    if np.isnan(lowest):
        raise Declined("NaN among the values")
    threshold = lowest if absolute is None else absolute
    return threshold if relative is None else max(threshold, relative * image.max())


def _bottom(dtype: np.dtype) -> Any:
    return np.finfo(dtype).min if dtype.kind == "f" else np.iinfo(dtype).min


def _within_labels(
    image: np.ndarray, labels: np.ndarray, marks: np.ndarray, cells: np.ndarray
) -> np.ndarray:
    """Return the flat indices of each label's own peaks. `marks` has those of the whole image."""
    if not cells.all():  # At a label's box, a window with gaps sees pixels that it else would not.
        marks = np.zeros(image.shape, bool)
    kinds = _label_peaks(image, labels, marks, cells)
    places = np.flatnonzero(kinds != peaks.NO_PEAK)
    is_flat = kinds.take(places) == peaks.PEAK_OF_A_FLAT_LABEL
    if not is_flat.any():
        return places
    # In a flat label, only those pixels count that the cross does not fit over.
    covered = flat.dilate(erode_labels(labels, mode="constant") != 0)
    return places[~(is_flat & covered.take(places))]


def _highest(
    image: np.ndarray,
    places: np.ndarray,
    groups: np.ndarray | None,
    most: float,
    spacing: int,
    norm: float,
) -> np.ndarray:
    """Return so many of each group's peaks, the highest first, that are far enough apart."""
    keys = -image.take(places)
    order = np.argsort(keys, kind="stable") if groups is None else np.lexsort((keys, groups))
    groups = np.zeros(len(order), int) if groups is None else groups[order].astype(int)
    points = np.stack(np.unravel_index(places[order], image.shape), axis=1)
    if spacing > 1 and len(points):
        stays = _spaced(np.column_stack([points, groups]), spacing, float(norm))
        points = points[stays]
        groups = groups[stays]
    if most >= len(points):
        return points
    ranks_in_groups = np.arange(len(groups)) - groups.searchsorted(groups)
    return points[ranks_in_groups < most]


@operator
def _label_peaks(
    image: OtherImage, labels: OtherImage, known: OtherImage, cells: np.ndarray
) -> np.ndarray:
    offsets = np.argwhere(cells) - np.array(cells.shape) // 2
    neighbours = offsets[offsets.any(axis=1)]

    def recipe(image: Value, labels: Value, known: Value, _: tuple[()]) -> Value:
        dtype = np.dtype(np.uint8)
        return add(peaks.LabelPeaks, image, labels, known, dtype=dtype, offsets=neighbours)

    return on_the_host(recipe, image, labels, known)


@operator
def _spaced(rows: OtherImage, spacing: int, norm: float) -> np.ndarray:
    def recipe(rows: Value, _: tuple[()]) -> Value:
        return add(peaks.Spaced, rows, dtype=np.dtype(bool), spacing=spacing, norm=norm)

    return on_the_host(recipe, rows)
