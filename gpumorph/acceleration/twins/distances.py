"""CuPy's distance transform, and the isotropic operators that cuCIM makes of its own copy."""

import math
import numbers
import sys
from typing import Any

import numpy as np

from gpumorph import settings
from gpumorph.acceleration.twins import conditions as on_device
from gpumorph.acceleration.twins import flushing
from gpumorph.arrays import Array
from gpumorph.dropins.declaration import Declaration
from gpumorph.dropins.declining import Declined
from gpumorph.dropins.records import Condition, Difference, Given
from gpumorph.operators.distance import distance_transform

_LONGEST_SIDE = 2**15 - 1  # The originals keep a coordinate in 16 bits.
_LONGEST_IN_FLOAT32 = 2**12  # The square of a shorter distance is a whole number of float32.
# Spacings between these neither overflow nor become subnormal in float32.
_LEAST_SPACING = 1e-12
_GREATEST_SPACING = 1e12


def _is_a_spacing(value: Any) -> bool:
    return isinstance(value, numbers.Real) and _LEAST_SPACING <= float(value) <= _GREATEST_SPACING


def _has_an_odd_sampling(given: Given) -> bool:
    sampling = given["sampling"]
    if isinstance(sampling, tuple | list):
        return len(sampling) != given.image.ndim or not all(map(_is_a_spacing, sampling))
    return not (sampling is None or _is_a_spacing(sampling))


def _has_other_results(given: Given) -> bool:
    names = ("distances", "indices", "block_params")
    return not given["return_distances"] or any(given[name] is not None for name in names)


_OF_EVERY_TRANSFORM = (
    Difference(
        "distances on one axis, or on more than three",
        theirs="`NotImplementedError`",
        ours="Takes up to 8 axes",
        example="distance_transform_edt(cp.array([0, 1, 1]))",
        applies=lambda given: given.image.ndim not in (2, 3),
    ),
    Condition(
        f"a side of more than {_LONGEST_SIDE:,} pixels",
        lambda given: max(given.image.shape) > _LONGEST_SIDE,
    ),
    flushing.IN_A_MASK,
)
_TRANSFORM = Declaration("cupyx.scipy.ndimage").also(
    Difference(
        "the indices of the nearest zeros",
        theirs="Are int16 in 2-D, and ties depend on how it splits the work",
        ours="Are int32, and follow gpumorph's rule for ties",
        example="distance_transform_edt(1 - cp.array(np.eye(3)), None, False, True)",
        applies=lambda given: given["return_indices"],
    ),
    Condition("distances into an array, or with block_params", _has_other_results),
    Condition("a sampling that is no moderate number for each axis", _has_an_odd_sampling),
    *_OF_EVERY_TRANSFORM,
    Difference(
        "distances with a spacing",
        theirs="Multiplied by a common spacing at the end; otherwise rounded at each step",
        ours="May differ in the last bit",
        example="distance_transform_edt(cp.array(np.pad([[0]], (0, 9), constant_values=1)), 0.65)",
        applies=None,
    ),
    Difference(
        "a distance transform of an image with no zero",
        theirs="The distance to a marker outside the image",
        ours="`inf`",
        example="distance_transform_edt(cp.ones((2, 2)))",
        applies=lambda given: bool(given.image.all()),
    ),
)
_ISOTROPIC = Declaration("cucim.skimage.morphology").also(
    *on_device.OF_CUCIM,
    on_device.OUTPUT_THAT_IS_NO_MASK,
    Condition(
        "an output that is not in C order, which the original refuses",
        lambda given: given["out"] is not None and not given["out"].flags.c_contiguous,
    ),
    Condition(
        "a spacing that is not one moderate number",
        lambda given: not (given["spacing"] is None or _is_a_spacing(given["spacing"])),
    ),
    Condition(
        "a radius that is no number", lambda given: not isinstance(given["radius"], numbers.Real)
    ),
    *_OF_EVERY_TRANSFORM,
    Difference(
        "a pixel whose distance is the radius, but for rounding",
        theirs="The distance and the radius are compared in float32",
        ours="They are compared as doubles",
        example="isotropic_dilation(cp.array([[1, 0], [0, 0]]), 1.41421355)",
        applies=None,
    ),
)
_ALL_SET = Condition(
    "a mask that is all set, which the original measures from a marker outside it",
    lambda given: bool(given.image.all()),
)
_ALL_CLEAR = Condition(
    "a mask that is all clear, which the original measures from a marker outside it",
    lambda given: not given.image.any(),
)


def _scaled_distances(image: Array, step: float | None, dtype: Any) -> Array:
    """Return the distances on a unit grid, multiplied by CuPy with one spacing for all axes."""
    found = distance_transform(flushing.as_mask(image), dtype=dtype)
    may_be_long = dtype == np.float32 and math.hypot(*image.shape) >= _LONGEST_IN_FLOAT32
    if may_be_long and float(found.max()) >= _LONGEST_IN_FLOAT32:
        raise Declined("distances so long that the original rounds their squares in float32")
    if step is not None:
        found *= float(step)
    return found


@_TRANSFORM
def distance_transform_edt(
    image: Array,
    sampling: Any = None,
    return_distances: bool = True,
    return_indices: bool = False,
    distances: None = None,
    indices: None = None,
    *,
    block_params: None = None,
    float64_distances: bool = True,
) -> Array:
    dtype = np.float64 if float64_distances else np.float32
    steps = sampling if isinstance(sampling, tuple | list) else [sampling]
    if len(set(steps)) == 1:
        return _scaled_distances(image, steps[0], dtype)
    if settings.wants_original_ties():
        raise Declined("unequal spacings, with which the original's last bit is its own")
    return distance_transform(flushing.as_mask(image), sampling=sampling, dtype=dtype)


@_ISOTROPIC.also(_ALL_SET)
def isotropic_erosion(
    image: Array, radius: float, out: Array | None = None, spacing: float | None = None
) -> Array:
    distances = _scaled_distances(image, spacing, np.float32)
    return sys.modules["cupy"].greater(distances, radius, out=out)


@_ISOTROPIC.also(_ALL_CLEAR)
def isotropic_dilation(
    image: Array, radius: float, out: Array | None = None, spacing: float | None = None
) -> Array:
    cupy = sys.modules["cupy"]
    distances = _scaled_distances(cupy.logical_not(image), spacing, np.float32)
    return cupy.less_equal(distances, radius, out=out)
