"""scikit-image's peaks."""

import math
import numbers
from typing import Any

import numpy as np

from gpumorph import arrays, libraries
from gpumorph.arrays import Array
from gpumorph.calls.function import operator
from gpumorph.calls.job import on_the_host
from gpumorph.dropins.declining import Declined, or_the_original
from gpumorph.dropins.devices import uploaded, uploaded_for, where_it_lives
from gpumorph.hints import OtherImage
from gpumorph.ndimage.grey import maximum_filter
from gpumorph.operators.measure import measure_labels
from gpumorph.planning.measure import peaks
from gpumorph.planning.recipe import Value, add
from gpumorph.skimage._impl import differences
from gpumorph.skimage._impl.device_peaks import Candidates, Relief, Window, under_a_cross

# Opening one flat label by itself takes as long as opening all labels in so many pixels.
_PIXELS_PER_OPENING = 2**16


@differences.in_package("feature").but(layout=None).also(differences.LONG_INTEGERS)
@or_the_original("skimage.feature")
@where_it_lives(for_cupy=uploaded)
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
) -> Any:
    """Find the peaks, the highest first, as ``skimage.feature.peak_local_max``.

    Examples
    --------
    >>> feature.peak_local_max(np.array([0, 3, 1, 5, 5, 0, 0]), exclude_border=False).ravel()
    array([3, 4, 1])
    """
    if arrays.on_device(image):
        labels = uploaded_for(image, labels)
        if arrays.on_device(footprint):
            footprint = libraries.to_host("footprint", footprint)
        # A threshold that CuPy has worked out is an array of no axes.
        threshold_abs = _as_a_number(threshold_abs)
        threshold_rel = _as_a_number(threshold_rel)
    _check_arrays(image, footprint, labels)
    _check_numbers(min_distance, p_norm, (num_peaks, num_peaks_per_label))
    min_distance = int(min_distance)
    inner = _within_the_border(image.shape, min_distance, exclude_border)
    relief = Relief(image) if arrays.on_device(image) else None
    values = image if relief is None else relief.extremes()
    threshold = _threshold(values, threshold_abs, threshold_rel)
    if labels is not None and not threshold >= _bottom(image.dtype):
        raise Declined("a threshold below the dtype's range, with labels")

    window: Window = None
    if image.size > 1 and footprint is None:
        window = {"size": 2 * min_distance + 1}
    elif image.size > 1 and footprint.size > 1:
        window = {"footprint": footprint}

    if labels is None:
        if relief is None:
            places = _peaks(image, window, inner, threshold)
        else:
            places = relief.peaks(window, inner, threshold)
        return _highest(image, places, None, num_peaks, min_distance, p_norm)

    if relief is None:
        candidates = _peaks_of_labels(image, labels, window, inner, threshold)
    else:
        candidates = relief.peaks_of_labels(labels, window, inner, threshold)
    if candidates is None:
        return np.empty((0, 2), int)  # scikit-image gives two columns here, in any rank.
    found = _highest(image, *candidates, num_peaks_per_label, min_distance, p_norm)
    if len(found) <= num_peaks:
        return found
    places = np.sort(np.ravel_multi_index(tuple(found.T), image.shape))
    return _highest(image, places, None, num_peaks, min_distance, p_norm)


def _as_a_number(value: Any) -> Any:
    return arrays.to_numpy(value)[()] if arrays.on_device(value) else value


def _check_arrays(image: Any, footprint: Any, labels: Any) -> None:
    kind = type(image) if arrays.on_device(image) else np.ndarray
    if type(image) is not kind or not image.size or not 1 <= image.ndim <= peaks.MAX_RANK:
        raise Declined("the image is no NumPy array of one to three axes")
    is_real = image.dtype.kind in "iu" or image.dtype in (np.float32, np.float64)
    if not (is_real and image.dtype.isnative):
        raise Declined("the image has no native integers, float32 or float64")
    if footprint is not None:
        is_plain = type(footprint) is np.ndarray and footprint.ndim == image.ndim and footprint.size
        if not (is_plain and footprint[tuple(length // 2 for length in footprint.shape)]):
            raise Declined("a footprint that is no NumPy array, or lacks its centre")
    if labels is not None:
        is_plain = type(labels) is kind and labels.shape == image.shape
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


def _peaks(
    image: np.ndarray, window: Window, inner: tuple[slice, ...], threshold: Any
) -> np.ndarray:
    """Return the flat indices of the candidates on the host, as `Relief.peaks` does on a GPU."""
    found = np.zeros(image.shape, bool)
    if window is None:
        found[inner] = image[inner] > threshold
    else:
        marks = image == maximum_filter(image, mode="nearest", **window)
        if not marks.all():  # A constant image has no peak.
            np.logical_and(marks[inner], image[inner] > threshold, out=found[inner])
    return np.flatnonzero(found)


def _peaks_of_labels(
    image: np.ndarray, labels: np.ndarray, window: Window, inner: tuple[slice, ...], threshold: Any
) -> Candidates | None:
    """Do the same for each positive label by itself. Return None if there is no such label."""
    own = _positive_within(labels, inner)
    if own is None:
        return None
    places = np.flatnonzero(own if window is None else _within_labels(image, own, window))
    places = places[image.take(places) > threshold]
    return Candidates(places, own.take(places))


def _positive_within(labels: np.ndarray, inner: tuple[slice, ...]) -> np.ndarray | None:
    """Return the positive labels within the border, in the least dtype, or None if none is."""
    kept = labels[inner]
    greatest = int(kept.max(initial=0))
    if not greatest:
        return None
    own = np.zeros(labels.shape, np.min_scalar_type(greatest))
    has_negatives = labels.dtype.kind == "i" and kept.min() < 0
    own[inner] = np.maximum(kept, 0) if has_negatives else kept
    return own


def _within_labels(image: np.ndarray, labels: np.ndarray, window: dict[str, Any]) -> np.ndarray:
    """Return the mask of each label's own peaks. `window` has a filter's size or its footprint."""
    shape = window["footprint"].shape if "footprint" in window else (window["size"],) * image.ndim
    if math.prod(shape) > peaks.COMPARISONS_PER_LABEL:  # A single peak would cost a filter's time.
        kinds = (labels != 0) * np.uint8(peaks.UNDECIDED)
    else:
        kinds = _label_peaks(image, labels, window.get("footprint", np.ones(shape)) != 0)
    if kinds.max() <= peaks.PEAK:
        return kinds.view(bool)

    table = measure_labels(labels, kinds, properties=["box", "max"])
    is_flat = table["max"] == peaks.PEAK_OF_A_FLAT_LABEL
    is_alone = table["max"] == peaks.UNDECIDED
    if np.count_nonzero(is_flat) * _PIXELS_PER_OPENING > labels.size:
        kinds[(kinds == peaks.PEAK_OF_A_FLAT_LABEL) & under_a_cross(labels)] = peaks.NO_PEAK
    else:
        is_alone |= is_flat

    marks = kinds != peaks.NO_PEAK
    for label, ends in zip(table["label"][is_alone], table["box"][is_alone].tolist(), strict=True):
        box = tuple(map(slice, *ends))
        mask = labels[box] == label
        np.copyto(marks[box], _of_one_label(image[box], mask, window), where=mask)
    return marks


def _of_one_label(crop: np.ndarray, mask: np.ndarray, window: dict[str, Any]) -> np.ndarray:
    """Return the peaks under a label's mask, by a filter of its box."""
    own = np.where(mask, crop, _bottom(crop.dtype))
    is_seen_whole = "size" in window and window["size"] // 2 >= max(crop.shape) - 1
    highest = own.max() if is_seen_whole else maximum_filter(own, mode="nearest", **window)
    is_beaten = mask & (own != highest)
    return ~is_beaten if is_beaten.any() else ~under_a_cross(mask)


def _values_at(image: Array, places: np.ndarray) -> np.ndarray:
    if arrays.on_device(image):
        return image.take(arrays.to_device(places)).get()
    return image.take(places)


def _highest(
    image: Array,
    places: np.ndarray,
    groups: np.ndarray | None,
    most: float,
    spacing: int,
    norm: float,
) -> np.ndarray:
    """Return so many of each group's peaks, the highest first, that are far enough apart."""
    keys = -_values_at(image, places)
    order = np.argsort(keys, kind="stable") if groups is None else np.lexsort((keys, groups))
    places = places[order]
    groups = None if groups is None else groups[order]
    del keys, order  # On a plateau, each array is as large as the image.

    if spacing > 1 and len(places):
        rows = np.empty((len(places), image.ndim + 1), int)
        rows[:, :-1].T[...] = np.unravel_index(places, image.shape)
        rows[:, -1] = 0 if groups is None else groups
        stays = _spaced(rows, spacing, float(norm))
        places = places[stays]
        groups = None if groups is None else groups[stays]

    if most < len(places):
        if groups is None:
            places = places[: int(most)]
        else:
            ranks_in_groups = np.arange(len(groups)) - groups.searchsorted(groups)
            places = places[ranks_in_groups < most]
    return np.stack(np.unravel_index(places, image.shape), axis=1)


@operator
def _label_peaks(image: OtherImage, labels: OtherImage, cells: np.ndarray) -> np.ndarray:
    offsets = np.argwhere(cells) - np.array(cells.shape) // 2
    neighbours = offsets[offsets.any(axis=1)]

    def recipe(image: Value, labels: Value, _: tuple[()]) -> Value:
        dtype = np.dtype(np.uint8)
        return add(peaks.LabelPeaks, image, labels, dtype=dtype, offsets=neighbours)

    return on_the_host(recipe, image, labels)


@operator
def _spaced(rows: OtherImage, spacing: int, norm: float) -> np.ndarray:
    def recipe(rows: Value, _: tuple[()]) -> Value:
        return add(peaks.Spaced, rows, dtype=np.dtype(bool), spacing=spacing, norm=norm)

    return on_the_host(recipe, rows)
