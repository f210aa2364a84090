"""Labelling, and measurements by labels and a list of them."""

import warnings

import cupy
import numpy as np
from scipy import ndimage

from cupyx import _host

_WITH_ATOMIC_SUMS = "int32 uint32 uint64 float16 float32 float64".split()  # noqa: SIM905


class PerformanceWarning(RuntimeWarning):
    pass


def _first_half(structure):
    """The kernel joins a pixel only to those neighbours that come before it."""
    if structure is None:
        return None
    cells = np.array(_host.down(structure), bool)
    is_earlier = np.arange(cells.size).reshape(cells.shape) < cells.size // 2
    return np.where(is_earlier, cells, np.flip(cells))


def _summed(function, of_nothing, image, labels, index):
    if image.dtype.name not in _WITH_ATOMIC_SUMS:
        warnings.warn("this dtype is summed slowly", PerformanceWarning, stacklevel=2)
    if not (index is None or isinstance(index, cupy.ndarray | int)):
        raise TypeError("the index must be a CuPy array or an integer")
    found = _host.call(function, _host.pixels(image).astype(float), labels, index)
    if isinstance(index, cupy.ndarray):  # A pixel counts only for the first entry with its label.
        _, firsts = np.unique(index.get(), return_index=True)
        found = np.where(np.isin(np.arange(index.size), firsts), found, of_nothing)
    return _host.up(found)


def _selected(choose, values, labels, index):
    """Labels that are absent give 0. So does the label 0, as it does in a long index."""
    labels = labels.get()
    groups = [values[(labels == name) & (name != 0)] for name in np.ravel(_host.down(index))]
    return np.array([choose(group) if group.size else 0 for group in groups])


def _positions(choose, image, labels, index):
    """Of equal extremes this takes the last, which CuPy's sort does for a maximum."""
    values = image.get().ravel()

    def last_extreme(places):
        return places[::-1][choose(values[places[::-1]])]

    places = _selected(last_extreme, np.arange(image.size).reshape(image.shape), labels, index)
    return list(zip(*np.unravel_index(places, image.shape), strict=True))


def label(input, structure=None, output=None):
    labels, count = _host.call(ndimage.label, _host.pixels(input), _first_half(structure))
    found = _host.up(labels, output)
    return count if found is output else (found, count)


def sum_labels(input, labels=None, index=None):
    return _summed(ndimage.sum_labels, 0, input, labels, index)


def mean(input, labels=None, index=None):
    return _summed(ndimage.mean, np.nan, input, labels, index)


def variance(input, labels=None, index=None):
    return _summed(ndimage.variance, np.nan, input, labels, index)


def sum(input, labels=None, index=None):
    return sum_labels(input, labels, index)


def standard_deviation(input, labels=None, index=None):
    return cupy.sqrt(variance(input, labels, index))


def center_of_mass(input, labels=None, index=None):
    total = sum_labels(input, labels, index)
    places = np.indices(input.shape, float)
    moments = [sum_labels(input * cupy.asarray(each), labels, index) for each in places]
    centres = cupy.stack([moment / total for moment in moments], axis=-1)
    return [centres[row] for row in range(len(centres))]


def minimum(input, labels=None, index=None):
    return _host.up(_selected(np.min, input.get(), labels, index).astype(input.dtype))


def minimum_position(input, labels=None, index=None):
    return _positions(np.argmin, input, labels, index)


def maximum(input, labels=None, index=None):
    return _host.up(_selected(np.max, input.get(), labels, index).astype(input.dtype))


def maximum_position(input, labels=None, index=None):
    return _positions(np.argmax, input, labels, index)


def extrema(input, labels=None, index=None):
    parts = minimum, maximum, minimum_position, maximum_position
    return tuple(part(input, labels, index) for part in parts)


def find_objects(input, max_label=0):
    if input.dtype.kind == "f":
        raise TypeError("labels must be integers")
    return _host.call(ndimage.find_objects, input.get().astype(int), max_label)
