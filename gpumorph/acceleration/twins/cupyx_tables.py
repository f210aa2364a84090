"""The measurements of ``cupyx.scipy.ndimage``, by labels and a list of them.

Our table is finished on the host, so these wait for the device in any case.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from gpumorph import arrays, ndimage
from gpumorph.acceleration.twins import conditions as on_device
from gpumorph.acceleration.twins import flushing, windows
from gpumorph.arrays import Array
from gpumorph.dropins import conditions, declaration
from gpumorph.dropins.declaration import Declaration
from gpumorph.dropins.records import Condition, Difference, Given

# CuPy warns that it is slow with any other dtype.
_WITH_ATOMIC_SUMS = (np.int32, np.uint32, np.uint64, np.float32, np.float64)
# For so few labels CuPy makes a plain sum of each, which is quick and in the image's dtype.
_FEW_LABELS = 4
_GREATEST_LABEL = np.iinfo(np.int32).max


def _lacks_a_list_of_labels(given: Given) -> bool:
    index = given["index"]
    is_a_list = on_device.is_plain(index) and index.ndim == 1 and index.size > _FEW_LABELS
    return not (is_a_list and on_device.is_plain(given["labels"]))


def _has_other_than_integers(given: Given) -> bool:
    return given["labels"].dtype.kind not in "iu" or given["index"].dtype.kind not in "iu"


def _has_an_odd_index(given: Given) -> bool:
    """C++ would compare a negative number with an unsigned one as if it were a great one."""
    index = arrays.to_numpy(given["index"])
    is_in_range = index.min() >= 0 and index.max() <= _GREATEST_LABEL
    return not is_in_range or len(np.unique(index)) < len(index)


def _has_immoderate_values(given: Given) -> bool:
    image = given.image
    return image.dtype.kind == "f" and not conditions.is_moderate(on_device.extremes(image))


def _has_labels_that_are_renumbered(given: Given) -> bool:
    """CuPy's table has a row for each number up to the greatest label, and two rows more."""
    labels = given["labels"]
    if labels.dtype == np.uint64:
        return True
    least, greatest = on_device.extremes(labels).tolist()
    return least < 0 or greatest > min(labels.size, np.iinfo(labels.dtype).max - 2)


_CUPYX = Declaration("cupyx.scipy.ndimage")
_BY_INDEX = _CUPYX.also(
    Condition(
        f"no labels, or no index on the device with more than {_FEW_LABELS} entries",
        _lacks_a_list_of_labels,
    ),
    Condition("labels or an index that are no integers", _has_other_than_integers),
)
_SUMMED = _BY_INDEX.also(
    Condition(
        "a dtype whose sums the original warns of",
        lambda given: given.image.dtype not in _WITH_ATOMIC_SUMS,
    ),
    Difference(
        "sums by an index with a repeated, negative or huge label",
        theirs="Only a label's first entry gets its pixels",
        ours="Each entry does",
        example="sum_labels(cp.ones(2), cp.ones(2, int), cp.ones(5, int))",
        applies=_has_an_odd_index,
    ),
    Condition("values that are not finite, or whose squares overflow", _has_immoderate_values),
)
_OF_EXTREMES = _BY_INDEX.also(
    Difference(
        "the extremes of a label below 1",
        theirs="0, if `index` lists many labels",
        ours="It is a label like any other",
        example="maximum(cp.array([7, 8]), cp.array([0, 1]), cp.arange(40))",
        applies=lambda given: int(given["index"].min()) < 1,
    ),
    Condition(
        "labels that are negative, of uint64, or too great for the original's table",
        _has_labels_that_are_renumbered,
    ),
    Condition("64-bit integers that the original sorts as doubles", on_device.has_long_integers),
    windows.UNORDERED,
)
_OF_POSITIONS = _OF_EXTREMES.also(
    Difference(
        "the position of one of several equal extremes",
        theirs="The first; but for a maximum the last, if `index` lists many labels",
        ours="The first in C order",
        example="maximum_position(cp.ones(3), cp.ones(3, int), cp.arange(1, 41))",
        applies=None,
    )
)
_OF_BOXES = _CUPYX.also(
    Condition(
        "a max_label, beyond which the original writes outside its table",
        lambda given: not (conditions.is_integer(given["max_label"]) and given["max_label"] < 1),
    ),
    Condition("labels that are no integers", lambda given: given.image.dtype.kind not in "iu"),
    Condition(
        "labels that are all negative, which the original refuses",
        lambda given: given.image.dtype.kind == "i" and int(given.image.max()) < 0,
    ),
)


def _of_sums(drop_in: Callable[..., Any]) -> Callable[..., Any]:
    # The sums round as those of SciPy's function do, so a check allows them as much.
    of_scipy = declaration.of(drop_in)

    @_SUMMED.but(observe=of_scipy.observe, allowance=of_scipy.allowance)
    def measure(input: Array, labels: Any = None, index: Any = None) -> Any:
        return drop_in(flushing.flushed(input), labels, index)

    return measure


def _of_extremes(drop_in: Callable[..., Any], declared: Declaration) -> Callable[..., Any]:
    @declared
    def measure(input: Array, labels: Any = None, index: Any = None) -> Any:
        return drop_in(input, labels, index)

    return measure


sum_labels = _of_sums(ndimage.sum_labels)
sum = _of_sums(ndimage.sum)
mean = _of_sums(ndimage.mean)
variance = _of_sums(ndimage.variance)
standard_deviation = _of_sums(ndimage.standard_deviation)
center_of_mass = _of_sums(ndimage.center_of_mass)
minimum = _of_extremes(ndimage.minimum, _OF_EXTREMES)
maximum = _of_extremes(ndimage.maximum, _OF_EXTREMES)
minimum_position = _of_extremes(ndimage.minimum_position, _OF_POSITIONS)
maximum_position = _of_extremes(ndimage.maximum_position, _OF_POSITIONS)
extrema = _of_extremes(ndimage.extrema, _OF_POSITIONS)


@_OF_BOXES
def find_objects(input: Array, max_label: int = 0) -> list[tuple[slice, ...] | None]:
    return ndimage.find_objects(input)
