"""The candidates for scikit-image's peaks, found on a GPU. Only their list goes to the host."""

import math
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np

from gpumorph import arrays
from gpumorph.arrays import Array
from gpumorph.dropins.declining import Declined
from gpumorph.ndimage.grey import maximum_filter
from gpumorph.operators import flat
from gpumorph.operators.labels import erode_labels, map_labels
from gpumorph.planning.axes import strides
from gpumorph.skimage._impl.conventions import read
from gpumorph.skimage._impl.device_tables import host_table

_PAIRS_AT_ONCE = 2**22  # of a pixel and a neighbour. This bounds the memory of a comparison.
_MAGNITUDE = 2**31 - 1  # the bits of a float32 other than its sign

# A filter's "size" or its "footprint". None says that a pixel has no rival.
Window = dict[str, Any] | None


class Candidates(NamedTuple):
    places: np.ndarray  # ascending flat indices
    groups: np.ndarray  # numbers that order as the places' labels do


def under_a_cross(labels: Array) -> Array:
    """Return where a cross fits into one label. In a flat label, only the other pixels count."""
    return flat.dilate(erode_labels(labels, mode="constant") != 0)


class Relief:
    """An image on the current device."""

    def __init__(self, image: Array) -> None:
        self._xp, _ = read(image)
        self._image = self._xp.ascontiguousarray(image)
        self._levels = _comparable(self._xp, self._image)

    def extremes(self) -> np.ndarray:
        """Return the least value and the greatest."""
        xp = self._xp
        if self._image.dtype.kind == "f" and xp.isnan(self._image).any():
            raise Declined("NaN among the values")
        places = xp.stack([self._levels.argmin(), self._levels.argmax()])
        return self._image.take(places).get()

    def peaks(self, window: Window, inner: tuple[slice, ...], threshold: Any) -> np.ndarray:
        """Return the flat indices of the unbeaten pixels within the border, above the threshold."""
        xp = self._xp
        levels = self._levels
        marks = self._exceeds(levels, threshold)
        if window is not None:
            is_highest = levels == maximum_filter(levels, mode="nearest", **window)
            marks &= is_highest
            marks &= ~is_highest.all()  # A constant image has no peak.
        found = xp.zeros(levels.shape, bool)
        found[inner] = marks[inner]
        return xp.flatnonzero(found).get()

    def peaks_of_labels(
        self, labels: Array, window: Window, inner: tuple[slice, ...], threshold: Any
    ) -> Candidates | None:
        """Do the same for each positive label by itself. Return None if there is no such label."""
        xp = self._xp
        own = xp.zeros(labels.shape, labels.dtype)
        own[inner] = xp.maximum(labels[inner], labels.dtype.type(0))
        table = host_table(own, self._levels, ("size", "box", "max"))
        count = len(table["label"])
        if not count:
            return None

        # From here on, a label is its row in the table plus 1.
        own = map_labels(own, table["label"], np.arange(1, count + 1, dtype=np.int32), default=0)
        places = xp.flatnonzero(own)
        if window is not None:
            offsets = _nearest_first(window, own.ndim)
            places = self._unbeaten(own, places, offsets, table)
            places = _without_flat_parts(xp, own, places, table["size"])
        places = places[self._exceeds(self._levels.take(places), threshold)]
        return Candidates(places.get(), own.take(places).get())

    def _exceeds(self, levels: Array, threshold: Any) -> Array:
        """Compare as NumPy does. The threshold is first rounded down to a value of the dtype."""
        dtype = self._image.dtype
        if threshold != threshold:
            raise Declined("a threshold of NaN")
        if dtype.kind == "f":
            with np.errstate(over="ignore"):
                bound = np.array(threshold, dtype)
                if bound > threshold:
                    bound = np.nextafter(bound, dtype.type(-np.inf))
            return levels > _comparable(np, np.asarray(bound))[()]

        least, greatest = arrays.limits(dtype)
        exact = np.asarray(threshold).item()  # Python compares its own numbers without rounding.
        if exact < least:
            return self._xp.ones(levels.shape, bool)
        return levels > dtype.type(math.floor(min(exact, greatest)))

    def _unbeaten(
        self, labels: Array, places: Array, offsets: np.ndarray, table: dict[str, np.ndarray]
    ) -> Array:
        """Return the places that no pixel of the same label exceeds at the offsets.

        Most pixels lose to a pixel beside them, so the few that are left take many offsets at once.
        """
        xp = self._xp
        levels = self._levels
        boxes = arrays.to_device(table["box"])
        all_offsets = arrays.to_device(offsets)

        # A label's greatest value needs no search, which spares a plateau the whole window.
        tops = arrays.to_device(table["max"]).take(labels.take(places) - 1)
        is_a_top = levels.take(places) == tops
        certain = places[is_a_top]
        places = places[~is_a_top]

        done = 0
        while done < len(offsets) and len(places):
            count = max(_PAIRS_AT_ONCE // len(places), 1)
            own = labels.take(places)
            some = all_offsets[done : done + count]
            rivals = _neighbours(xp, places, some, boxes, own - 1, labels.shape)
            is_higher = levels.take(rivals) > levels.take(places)[:, None]
            is_higher &= labels.take(rivals) == own[:, None]
            places = places[~is_higher.any(axis=1)]
            done += count
        return xp.sort(xp.concatenate([certain, places]))


def _comparable(xp: ModuleType, values: Array) -> Array:
    """Return float32 as integers in the same order, since CuPy takes its subnormals for 0."""
    if values.dtype != np.float32:
        return values
    bits = values.view(np.int32)
    return xp.where(bits < 0, -(bits & np.int32(_MAGNITUDE)), bits)


def _nearest_first(window: dict[str, Any], rank: int) -> np.ndarray:
    """Return the offsets of a window's cells, less its centre."""
    cells = window["footprint"] if "footprint" in window else np.ones((window["size"],) * rank)
    offsets = np.argwhere(cells) - np.array(cells.shape) // 2
    offsets = offsets[offsets.any(axis=1)]
    return offsets[np.argsort(np.square(offsets).sum(axis=1))]


def _neighbours(
    xp: ModuleType, places: Array, offsets: Array, boxes: Array, rows: Array, shape: tuple[int, ...]
) -> Array:
    """Return a row of flat indices for each place.

    An offset stops at the side of the place's box, whose row among the `boxes` is in `rows`.
    """
    found = xp.zeros((len(places), len(offsets)), np.int64)
    for axis, (stride, length) in enumerate(zip(strides(shape), shape, strict=True)):
        indices = (places // stride % length)[:, None] + offsets[:, axis]
        firsts = boxes[:, 0, axis].take(rows)[:, None]
        lasts = boxes[:, 1, axis].take(rows)[:, None] - 1
        found += xp.minimum(xp.maximum(indices, firsts), lasts) * stride
    return found


def _without_flat_parts(xp: ModuleType, labels: Array, places: Array, sizes: np.ndarray) -> Array:
    """Drop what lies under a cross, in the labels whose pixels are all peaks."""
    rows = labels.take(places) - 1
    is_flat = xp.bincount(rows, minlength=len(sizes)) == arrays.to_device(sizes)
    if not is_flat.any():
        return places
    return places[~(is_flat.take(rows) & under_a_cross(labels).take(places))]
