"""Tests of a call's arguments that many drop-ins share.

The image `is_plain`, and `OF_EVERY_CALL` come first. So any other test may count on plain arrays of
the image's shape. A test should ask for the pixels or the shape last, since it need not be run
again on calls for which the options and the dtype have answered it.
"""

import math
import numbers
from collections.abc import Callable
from typing import Any

import numpy as np

from gpumorph import arrays, sampled_runs
from gpumorph.dropins.records import Condition, Given

# The parameters, beside the first, that hold images. The originals agree on these names.
READ = ("mask", "labels", "markers", "intensity_image")
WRITTEN = ("output", "out", "distances")
_WINDOWS = ("footprint", "structure", "structure1", "structure2")

_DEFAULT_SIDE = 3  # of a window
SHORT_ROW = 12  # The labelling transposes an image whose rows have fewer pixels,
_MANY_PIXELS = 2**13  # unless it is smaller than about this.
_MANY_RUNS = 0.5  # for each pixel, as `sampled_runs` counts them

_NO_IMAGE = (int, type(None))
DTYPES = "?bBhHiIlLqQfd"  # as NumPy's characters: bool, the integers, float32 and float64
_GREATEST_EXACT_INTEGER = 2**52  # in a double, with a bit to spare for one sum


def is_plain(array: Any) -> bool:
    if type(array) is not np.ndarray:
        return False
    return array.size > 0 and 0 < array.ndim <= arrays.MAX_RANK and array.dtype.char in DTYPES


def outputs(given: Given) -> list[Any]:
    """Return the arrays that a call writes to. An output may also be a dtype."""
    named = (given[name] for name in WRITTEN if name in given)
    return [each for each in named if not isinstance(each, str | type | np.dtype | None)]


def images(given: Given) -> list[np.ndarray]:
    """Return the arrays whose pixels a call reads. The markers may also be a count."""
    _, *names = given  # The first parameter may have one of these names too.
    others = [given[name] for name in names if name in READ]
    return [given.image] + [other for other in others if not isinstance(other, _NO_IMAGE)]


def _has_an_unusual_other(given: Given) -> bool:
    image, *others = images(given) + outputs(given)
    return any(not is_plain(each) or each.shape[: image.ndim] != image.shape for each in others)


def _has_an_odd_output(given: Given) -> bool:
    return not all(output.flags.behaved and output.dtype.isnative for output in outputs(given))


def _overlaps(given: Given) -> bool:
    """The image itself is a usual output. Any other overlap depends on the order of the writes."""
    for output in outputs(given):
        image, *others = images(given)
        rivals = others if output is image else [image, *others]
        if any(np.may_share_memory(output, rival) for rival in rivals):
            return True
    return False


OF_EVERY_CALL = (
    Condition("another array is no plain NumPy array of the image's shape", _has_an_unusual_other),
    Condition(
        "an output that is read-only, unaligned or in another byte order", _has_an_odd_output
    ),
    Condition("the output overlaps an input, and is not the image itself", _overlaps),
)
BYTE_ORDER = Condition(
    "an array in another byte order",
    lambda given: not all(each.dtype.isnative for each in images(given)),
)


def is_in_place(given: Given) -> bool:
    return any(output is given.image for output in outputs(given))


def has_an_output_out_of_order(given: Given) -> bool:
    return any(not output.flags.c_contiguous for output in outputs(given))


def has_nan(given: Given) -> bool:
    return any(each.dtype.kind == "f" and math.isnan(each.min()) for each in images(given))


def is_finite(image: np.ndarray) -> bool:
    return image.dtype.kind != "f" or (math.isfinite(image.min()) and math.isfinite(image.max()))


def is_moderate(image: np.ndarray) -> bool:
    """Tell whether an image's values are finite, and sums of their squares would be too."""
    if image.dtype.kind != "f":
        return True
    bound = math.sqrt(np.finfo(image.dtype).max / max(image.size, 2**32))
    return -bound <= float(image.min()) and float(image.max()) <= bound


def has_an_odd_true(given: Given) -> bool:
    """Pillow's masks have 255 for true, and compiled code that reads their bytes sees that."""
    return given.image.dtype.kind == "b" and given.image.view(np.uint8).max() > 1


def has_an_odd_spacing(spacing: Any) -> bool:
    steps = np.asarray(1 if spacing is None else spacing, float)
    return not ((steps >= 1e-100) & (steps <= 1e100)).all()


def are_long_integers(image: np.ndarray) -> bool:
    if image.dtype.kind == "f" or image.itemsize < 8:
        return False
    return max(-int(image.min()), int(image.max())) > _GREATEST_EXACT_INTEGER


def has_long_integers(given: Given) -> bool:
    return any(map(are_long_integers, images(given)))


def can_hold(dtype: np.dtype, value: Any) -> bool:
    """Tell whether a value is a number that a dtype has, also on its way through a double."""
    if not isinstance(value, numbers.Real | np.bool_):
        return False
    number = float(value)
    if dtype.kind != "f" and not abs(number) < _GREATEST_EXACT_INTEGER:
        return False
    low, high = arrays.limits(dtype)
    return low <= number <= high and float(dtype.type(number)) == number


def is_beyond_the_dtype(name: str) -> Callable[[Given], bool]:
    """Return a test of a parameter that stands for a value of the image."""
    return lambda given: not can_hold(given.image.dtype, given[name])


def is_integer(value: Any) -> bool:
    return isinstance(value, int | np.integer)


def windows(given: Given) -> list[Any]:
    return [window for name in _WINDOWS if (window := given.get(name)) is not None]


def _sides_of_windows(given: Given) -> list[tuple[int, ...]]:
    sides = []
    for name in _WINDOWS:
        window = given.get(name)
        if window is not None:
            sides.append(window.shape if type(window) is np.ndarray else np.shape(window))
    if sides:
        return sides
    size = given.get("size")
    if size is None or type(size) is int:
        return [(size or _DEFAULT_SIDE,)]
    return [tuple(np.ravel(size))]


def _window_exceeds_the_image(given: Given) -> bool:
    shape = given.image.shape
    sides = _sides_of_windows(given)
    shortest = min(shape)
    for each in sides:
        if each and max(each) > shortest:
            break
    else:  # This is the usual case, and most calls must run this test.
        return False

    axes = given["axis"] if given["axes"] is None else given["axes"]
    # The functions differ in which side they lay along which of several axes.
    lengths = shape if axes is None else min(np.take(shape, np.ravel(axes).astype(int)), default=0)
    return any(np.greater(each, lengths).any() for each in sides)


def _has_short_rows_and_runs(given: Given) -> bool:
    """Short rows are labelled in a transposed copy, whose many objects must be numbered again."""
    image = given.image
    if image.ndim == 1 or not 1 < image.shape[-1] < SHORT_ROW or image.size < _MANY_PIXELS:
        return False
    return sampled_runs.per_pixel(image[..., 0], zeros=False) > _MANY_RUNS


SHORT_ROWS_AND_RUNS = Condition(
    "gpumorph is no quicker on noise with a short last axis", _has_short_rows_and_runs
)
LARGE_WINDOW = Condition("a window that is larger than the image", _window_exceeds_the_image)
