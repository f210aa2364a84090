"""Tests of the arguments of a call on CuPy arrays.

The image `is_plain`, and `OF_EVERY_CALL` come first. A test that reads pixels makes the host wait
for the device, so it stands last in its declaration, and downloads only once.
"""

import sys
from typing import Any

import numpy as np

from gpumorph import arrays
from gpumorph.arrays import Array
from gpumorph.dropins import conditions
from gpumorph.dropins.records import Condition, Given

# The bits of a float32, without its sign
_MAGNITUDE = 0x7FFFFFFF
_LEAST_NORMAL = 0x00800000
_INFINITY = 0x7F800000


def is_plain(array: Any) -> bool:
    if type(array) is not sys.modules["cupy"].ndarray:
        return False
    has_a_usual_rank = 0 < array.ndim <= arrays.MAX_RANK
    return array.size > 0 and has_a_usual_rank and array.dtype.char in conditions.DTYPES


def _arrays(given: Given) -> list[Array]:
    return conditions.images(given) + conditions.outputs(given)


def _has_an_unusual_other(given: Given) -> bool:
    image, *others = _arrays(given)
    return any(not is_plain(each) or each.shape != image.shape for each in others)


def _is_on_another_device(given: Given) -> bool:
    devices = {each.device.id for each in _arrays(given)}
    return devices != {sys.modules["cupy"].cuda.Device().id}


def _overlaps(given: Given) -> bool:
    image, *others = conditions.images(given)
    for output in conditions.outputs(given):
        rivals = others if output is image else [image, *others]
        if any(arrays.may_overlap(output, rival) for rival in rivals):
            return True
    return False


def _is_captured(given: Given) -> bool:
    """Our first call uploads tables, and a test of pixels waits. A capture allows neither."""
    with given.image.device:
        return sys.modules["cupy"].cuda.get_current_stream().is_capturing()


OF_EVERY_CALL = (
    Condition("another array is no plain CuPy array of the image's shape", _has_an_unusual_other),
    Condition("an array that is not on the current device", _is_on_another_device),
    Condition("the output overlaps an input, and is not the image itself", _overlaps),
    Condition("a CUDA graph is being captured", _is_captured),
)


def is_like_c_order(array: Array) -> bool:
    """Tell whether an array is in C order, or is a crop of such an array."""
    strides = [step for step, side in zip(array.strides, array.shape, strict=True) if side > 1]
    return strides == sorted(strides, reverse=True) and all(step > 0 for step in strides)


OF_CUCIM = (
    # cuCIM lays out most results like the image, and finds a constant border by a stride's sign.
    Condition(
        "an image that is transposed, reversed or broadcast",
        lambda given: not all(map(is_like_c_order, conditions.images(given))),
    ),
    Condition(
        "an `out` that is no array",
        lambda given: given["out"] is not None and not arrays.on_device(given["out"]),
    ),
)


def has_another_output(given: Given, *dtypes: Any) -> bool:
    """Tell whether the output, which is an array or a dtype, has none of these dtypes."""
    output = given["out"] if given["output"] is None else given["output"]
    if output is None:
        return False
    return (output.dtype if arrays.on_device(output) else np.dtype(output)) not in dtypes


OUTPUT_OF_ANOTHER_DTYPE = Condition(
    "an output of another dtype than the image's",
    lambda given: has_another_output(given, given.image.dtype),
)
OUTPUT_THAT_IS_NO_MASK = Condition(
    "an output that is not of bool", lambda given: has_another_output(given, bool)
)


def extremes(array: Array) -> np.ndarray:
    """Return the least and the greatest value, which are NaN if any value is. This waits."""
    return arrays.to_numpy(sys.modules["cupy"].stack([array.min(), array.max()]))


def has_long_integers(given: Given) -> bool:
    """This waits only for 64-bit integers."""
    image = given.image
    is_long = image.dtype.kind in "iu" and image.itemsize == 8
    return is_long and conditions.are_long_integers(extremes(image))


def has_unordered_floats(given: Given) -> bool:
    """Tell whether there is a NaN, or a float32 that CuPy's kernels take for zero. This waits."""
    if given.image.dtype.kind != "f":
        return False
    return any(map(_is_unordered, conditions.images(given)))


def _is_unordered(image: Array) -> bool:
    if image.dtype != np.float32:
        return bool(sys.modules["cupy"].isnan(image).any())
    # A comparison of floats would flush the very values that are looked for.
    bits = image.view(np.int32) & _MAGNITUDE
    is_subnormal = (bits > 0) & (bits < _LEAST_NORMAL)
    return bool((is_subnormal | (bits > _INFINITY)).any())
