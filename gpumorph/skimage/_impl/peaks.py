"""scikit-image's peaks."""

import math
import numbers
from typing import Any

import numpy as np

from gpumorph import dispatch, handover
from gpumorph.backend import modules
from gpumorph.ndimage.grey import maximum_filter
from gpumorph.operators import flat
from gpumorph.operators.labels import erode_labels
from gpumorph.operators.measure import measure_labels

_NORMS = {math.inf: 0, 1: 1, 2: 2}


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
    widths = _border(image, min_distance, exclude_border)
    counts_are_plain = all(
        n == np.inf or (isinstance(n, numbers.Integral) and n >= 0)
        for n in (num_peaks, num_peaks_per_label)
    )
    is_ours = (
        widths is not None
        and p_norm in _NORMS
        and counts_are_plain
        and _suit(image, footprint, labels)
    )
    lowest = image.min() if is_ours else np.nan
    threshold = lowest if threshold_abs is None else threshold_abs
    if is_ours and threshold_rel is not None:
        threshold = max(threshold, threshold_rel * image.max())
    if (
        widths is None
        or lowest != lowest
        or (labels is not None and not threshold >= _bottom(image.dtype))
    ):
        rest = exclude_border, num_peaks, footprint, labels, num_peaks_per_label, p_norm
        return handover.theirs("skimage.feature", "peak_local_max")(
            image, min_distance, threshold_abs, threshold_rel, *rest
        )

    window = {"size": 2 * min_distance + 1} if footprint is None else {"footprint": footprint}
    is_single = image.size == 1 or (footprint is not None and footprint.size == 1)
    marks = (
        np.ones(image.shape, bool)
        if is_single
        else image == maximum_filter(image, mode="nearest", **window)
    )
    inner = tuple(
        slice(width, max(length - width, 0))
        for width, length in zip(widths, image.shape, strict=True)
    )
    limits = min_distance, _NORMS[p_norm]
    if labels is None:
        found = np.zeros(image.shape, bool)
        if is_single or not marks.all():  # A constant image has no peak.
            np.logical_and(marks[inner], image[inner] > threshold, out=found[inner])
        return _highest(image, np.flatnonzero(found), None, num_peaks, *limits)

    own = np.zeros(
        image.shape, labels.dtype.newbyteorder("=") if labels.dtype.kind != "b" else np.uint8
    )
    np.maximum(labels[inner], 0, out=own[inner], casting="unsafe")
    table = measure_labels(own, properties=("size", "box"))
    if not len(table["label"]):
        return np.empty((0, 2), int)
    if not is_single:
        cells = np.ones((window["size"],) * image.ndim) if footprint is None else footprint
        marks = _within_labels(np.ascontiguousarray(marks), image, own, table, cells)
    places = np.flatnonzero(marks & (own != 0))
    places = places[image.take(places) > threshold]
    found = _highest(image, places, own.take(places), num_peaks_per_label, *limits)
    if len(found) <= num_peaks:
        return found
    return _highest(
        image, np.sort(np.ravel_multi_index(tuple(found.T), image.shape)), None, num_peaks, *limits
    )


def _border(image: Any, min_distance: Any, exclude: Any) -> tuple[int, ...] | None:
    """Return the border's width along each axis, or None to leave the call to the original."""
    if (
        type(image) is not np.ndarray
        or not isinstance(min_distance, numbers.Integral)
        or min_distance < 1
    ):
        return None
    width = int(min_distance) * exclude if isinstance(exclude, bool) else exclude
    widths = width if isinstance(width, tuple) else (width,) * image.ndim
    return (
        widths
        if len(widths) == image.ndim and all(isinstance(n, int) and n >= 0 for n in widths)
        else None
    )


def _suit(image: np.ndarray, footprint: Any, labels: Any) -> bool:
    is_real = image.dtype.kind in "iu" or image.dtype in (np.float32, np.float64)
    if not (is_real and image.dtype.isnative and image.size and 1 <= image.ndim <= 3):
        return False
    if footprint is not None and not (
        type(footprint) is np.ndarray
        and footprint.ndim == image.ndim
        and footprint.size
        and footprint[tuple(length // 2 for length in footprint.shape)]
    ):
        return False
    is_plain = labels is None or (
        type(labels) is np.ndarray
        and labels.shape == image.shape
        and np.can_cast(labels.dtype, int)
    )
    return is_plain and dispatch.choose("cpu", False)[0] == "cpu"


def _bottom(dtype: np.dtype) -> Any:
    return np.finfo(dtype).min if dtype.kind == "f" else np.iinfo(dtype).min


def _within_labels(
    marks: np.ndarray, image: np.ndarray, labels: np.ndarray, table: Any, cells: np.ndarray
) -> np.ndarray:
    """Return the peaks of each label by itself, given those of the whole image."""
    if not cells.all():  # At a label's box, a window with gaps sees pixels that it else would not.
        marks[...] = False
    offsets = np.argwhere(cells) - np.array(cells.shape) // 2
    given = (
        np.ascontiguousarray(image),
        labels,
        table["label"],
        table["box"],
        offsets[offsets.any(axis=1)],
    )
    modules.find("measure.peaks", "cpu").mark_unbeaten(marks, *given)
    marks &= labels != 0
    # In a label that is all peaks, only those count that the cross does not fit over.
    places = np.flatnonzero(marks)
    rows = table["label"].searchsorted(labels.take(places))
    is_flat = (np.bincount(rows, minlength=len(table["size"])) == table["size"]) & (
        table["size"] > 2
    )
    if is_flat.any():
        places = places[is_flat[rows]]
        marks.flat[places] = ~flat.dilate(erode_labels(labels, mode="constant") != 0).take(places)
    return marks


def _highest(
    image: np.ndarray,
    places: np.ndarray,
    groups: np.ndarray | None,
    most: float,
    spacing: int,
    norm: int,
) -> np.ndarray:
    """Return so many of each group's peaks, the highest first, that are far enough apart."""
    keys = -image.take(places)
    order = np.argsort(keys, kind="stable") if groups is None else np.lexsort((keys, groups))
    groups = np.zeros(len(order), int) if groups is None else groups[order].astype(int)
    points = np.stack(np.unravel_index(places[order], image.shape), axis=1)
    if spacing > 1 and len(points):
        stays = modules.find("measure.peaks", "cpu").spaced(
            points, groups, image.shape, spacing, norm
        )
        points, groups = points[stays], groups[stays]
    return (
        points
        if most >= len(points)
        else points[np.arange(len(groups)) - groups.searchsorted(groups) < most]
    )
