"""scikit-image's functions that replace labels by other numbers."""

import sys
from typing import Any

import numpy as np

from gpumorph import arrays, handover, libraries
from gpumorph.arrays import Array
from gpumorph.dropins.declining import Declined, or_the_original
from gpumorph.dropins.devices import where_it_lives
from gpumorph.dropins.records import Condition, Given
from gpumorph.operators.labels import map_labels
from gpumorph.skimage._impl import differences
from gpumorph.skimage._impl.conventions import read

# Planning a mapping takes about as long as the original does for so many pixels.
_LEAST_PIXELS = 2**15
# Our table takes longer to build than the original's, so an entry needs so many pixels to pay.
_PIXELS_FOR_AN_ENTRY = 4
_AT_ONCE = 2**18  # pixels that are searched for distinct labels, so that the copies stay small
_SPARE_FLAGS = 2**16  # A flag for each possible label may exceed the image by so many.


def _is_read_only(given: Given) -> bool:
    read = given.image, given["input_vals"], given["output_vals"]
    return not all(each is None or each.flags.writeable for each in read)


_READ_ONLY = Condition("a read-only array, which the original may refuse", _is_read_only)


def _has_an_odd_table(given: Given) -> bool:
    tables = given["input_vals"], given["output_vals"]
    return not all(type(each) is np.ndarray and each.dtype.isnative for each in tables)


@(
    differences.in_package("util")
    .but(least_pixels=_LEAST_PIXELS)
    .also(
        Condition("a table that is no plain NumPy array", _has_an_odd_table),
        _READ_ONLY,
        Condition(
            "gpumorph is no quicker with so long a table",
            lambda given: (
                given["input_vals"].size > max(given.image.size // _PIXELS_FOR_AN_ENTRY, 9)
            ),
        ),
    )
)
@or_the_original("skimage.util")
@where_it_lives()
def map_array(input_arr: Any, input_vals: Any, output_vals: Any, out: Any = None) -> Any:
    """Replace the listed values, and all others by 0, as ``skimage.util.map_array``.

    Examples
    --------
    >>> util.map_array(np.array([7, 2, 9, 7]), np.array([2, 7]), np.array([0.5, 1.5]))
    array([1.5, 0.5, 0. , 1.5])
    """
    _, labels = read(input_arr)
    if labels.dtype.kind not in "iu":
        raise TypeError("The dtype of an array to be remapped should be integer.")
    old = libraries.to_host("input_vals", input_vals)
    new = _numbers("output_vals", output_vals)
    dtype = new.dtype if out is None else out.dtype
    if dtype.char not in "bBhHiIlLqQfd" or old.ndim != 1 or new.shape != old.shape:
        raise Declined("a table of an unusual dtype or shape")
    if not labels.ndim or (out is not None and not _can_take(out, labels)):
        raise Declined("an image with no axes, or an output of another class, shape or order")

    # Of a value that is listed twice, the later entry counts.
    old, last_entries = np.unique(old.astype(labels.dtype)[::-1], return_index=True)
    new = new.astype(dtype)[::-1][last_entries]
    return map_labels(labels, old, new, default=0, out=out)


def _numbers(name: str, value: Any) -> np.ndarray:
    try:
        return libraries.to_host(name, value)
    except TypeError:
        raise Declined("a table of an unusual dtype or shape") from None


def _can_take(out: Array, labels: Array) -> bool:
    is_plain = type(out) is np.ndarray or arrays.on_device(out)
    return is_plain and out.shape == labels.shape and (out.flags.c_contiguous or out.ndim == 1)


def _as_arrays(given: Given, result: Any) -> dict[str, np.ndarray]:
    labels, forward, inverse = result
    return {
        "labels": labels,
        "old labels": forward.in_values,
        "new labels": forward.out_values,
        "inverse's old labels": inverse.in_values,
        "inverse's new labels": inverse.out_values,
    }


@differences.SEGMENTATION.but(least_pixels=_LEAST_PIXELS, observe=_as_arrays).also(_READ_ONLY)
@or_the_original("skimage.segmentation")
@where_it_lives()
def relabel_sequential(label_field: Any, offset: int = 1) -> Any:
    """Number the labels without gaps, as ``skimage.segmentation.relabel_sequential``.

    The two maps are scikit-image's own objects, so it must be installed. They hold NumPy arrays.

    Examples
    --------
    >>> segmentation.relabel_sequential(np.array([40, 0, 7, 7]))[0]
    array([2, 0, 1, 1])
    """
    handover.theirs("skimage.segmentation", "relabel_sequential")  # This says what is missing.
    array_map = sys.modules["skimage.util._map_array"].ArrayMap
    _, labels = read(label_field)
    if offset <= 0 or labels.dtype.kind not in "iu" or not (labels.size and labels.ndim):
        raise Declined("an offset below 1, or labels that are no image of integers")
    old = distinct(labels)
    if old[0] < 0:
        raise ValueError("Cannot relabel array that contains negative values.")

    has_background = old[0] == 0
    highest = int(offset) + len(old) - 1 - int(has_background)
    if highest >= 2**62 or offset < 1 or len(old) == has_background:
        raise Declined("an extreme offset, or an image with no label")
    new = np.arange(highest + 1 - len(old), highest + 1)
    if has_background:
        new[0] = 0
    fits = highest < np.iinfo(labels.dtype).max
    new = new.astype(labels.dtype if fits else np.min_scalar_type(highest))
    return map_labels(labels, old, new, default=0), array_map(old, new), array_map(new, old)


def distinct(labels: Array) -> np.ndarray:
    """Return the values of an image of integers on the host, in ascending order."""
    if arrays.on_device(labels):
        return arrays.to_numpy(sys.modules["cupy"].unique(labels))

    # Only the first pixel of each run can have a new value.
    flat = labels.ravel("K")
    pieces = (flat[start : start + _AT_ONCE] for start in range(0, flat.size, _AT_ONCE))
    firsts = (piece[np.append(True, piece[1:] != piece[:-1])] for piece in pieces)
    lowest = flat.min()
    highest = flat.max()
    if lowest < 0 or highest > flat.size + _SPARE_FLAGS:
        ascending = np.sort(np.concatenate([*firsts]))
        return ascending[np.append(True, ascending[1:] != ascending[:-1])]

    is_present = np.zeros(int(highest) + 1, bool)
    for values in firsts:
        is_present[values.astype(np.intp, copy=False)] = True
    return np.flatnonzero(is_present).astype(labels.dtype)
