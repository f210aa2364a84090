"""cuCIM's labelling, reconstruction and thinning, and its functions of labelled regions."""

import sys
from typing import Any

import numpy as np

from gpumorph import arrays
from gpumorph.acceleration.twins import conditions as on_device
from gpumorph.acceleration.twins import flushing, windows
from gpumorph.arrays import Array
from gpumorph.dropins import conditions
from gpumorph.dropins.declaration import Declaration
from gpumorph.dropins.declining import Declined
from gpumorph.dropins.records import Condition, Difference, Given
from gpumorph.footprints.footprint import Footprint
from gpumorph.operators import geodesic, objects
from gpumorph.skimage import morphology, segmentation
from gpumorph.skimage._impl.conventions import DEPRECATED

_INT32_PIXELS = 2**31 - 2  # From so many pixels on, cuCIM's labels are int64.
_NEIGHBOURS_SIDE = 3


def _has_an_odd_connectivity(given: Given) -> bool:
    steps = given["connectivity"]
    return not (conditions.is_integer(steps) and 1 <= steps <= given.image.ndim)


def _is_zero(value: Any) -> bool:
    return conditions.is_integer(value) and value == 0


def _has_options_at_the_border(given: Given) -> bool:
    are_zero = _is_zero(given["buffer_size"]) and _is_zero(given["bgval"])
    return not are_zero or given["mask"] is not None or given["out"] is not None


def _has_an_odd_limit(given: Given) -> bool:
    limit = given["max_num_iter"]
    return not (limit is None or (conditions.is_integer(limit) and limit >= 0))


_ODD_CONNECTIVITY = Condition(
    "a connectivity that is no integer from 1 to the number of axes", _has_an_odd_connectivity
)
_FLOATS = Condition("labels of floats", lambda given: given.image.dtype.kind == "f")

_MORPHOLOGY = Declaration("cucim.skimage.morphology").also(*on_device.OF_CUCIM)
_SEGMENTATION = Declaration("cucim.skimage.segmentation").also(*on_device.OF_CUCIM, _FLOATS)
_LABEL = Declaration("cucim.skimage.measure").also(
    _FLOATS,
    _ODD_CONNECTIVITY._replace(
        applies=lambda given: given["connectivity"] is not None and _has_an_odd_connectivity(given)
    ),
    Condition(
        "a background other than 0",
        lambda given: not (given["background"] is None or _is_zero(given["background"])),
    ),
    Difference(
        "labelling an image of integers",
        theirs="Gives int32",
        ours="Gives int64, as scikit-image does",
        example="label(cp.array([1, 2, 2]))",
        applies=None,
    ),
)
_SMALL = _MORPHOLOGY.also(
    _ODD_CONNECTIVITY,
    on_device.OUTPUT_OF_ANOTHER_DTYPE,
    Condition("labels of uint64", lambda given: given.image.dtype == np.uint64),
    Condition(
        "a size that is no integer from 1",
        lambda given: not (conditions.is_integer(given["max_size"]) and given["max_size"] >= 1),
    ),
    Difference(
        "an object or hole of exactly `min_size` or `area_threshold` pixels",
        theirs="Stays",
        ours="Goes, as in scikit-image 0.26",
        example="remove_small_objects(cp.array([True, True, False]), 2)",
        applies=None,
    ),
)
_RECONSTRUCTION = _MORPHOLOGY.also(
    Condition(
        "a method that the original refuses",
        lambda given: given["method"] not in ("dilation", "erosion"),
    ),
    Condition(
        "a reconstruction with an offset, or one that is to run on the CPU",
        lambda given: (
            given["offset"] is not None or given["reconstruct_on_cpu"] not in ("auto", False)
        ),
    ),
    Condition(
        "a seed and a mask of different dtypes",
        lambda given: given.image.dtype != given["mask"].dtype,
    ),
    Condition(
        "a reconstruction of 64-bit integers, which the original rounds through doubles",
        lambda given: given.image.dtype.kind in "iu" and given.image.itemsize == 8,
    ),
    Difference(
        "the dtype of a reconstruction",
        theirs="The images'; by erosion, unsigned integers become signed ones of twice the width",
        ours="A float, as in scikit-image",
        example="reconstruction(cp.array([5, 9], 'u1'), cp.array([1, 2], 'u1'), 'erosion')",
        applies=None,
    ),
    windows.UNORDERED,
)
_THIN = _MORPHOLOGY.also(
    Condition("thinning outside a plane", lambda given: given.image.ndim != 2),
    Condition("a max_num_iter that is no integer from 0", _has_an_odd_limit),
    flushing.IN_A_MASK,
)
_BOUNDARIES = _SEGMENTATION.also(
    _ODD_CONNECTIVITY,
    Condition(
        'boundaries that are neither "thick" nor "inner", or a background other than 0',
        lambda given: given["mode"] not in ("thick", "inner") or not _is_zero(given["background"]),
    ),
    windows.LONG_INTEGERS,
)
_CLEAR = _SEGMENTATION.also(
    Condition("clearing the border with any option", _has_options_at_the_border)
)


@_LABEL
def label(
    label_image: Array,
    background: int | None = None,
    return_num: bool = False,
    connectivity: int | None = None,
) -> Any:
    dtype = np.int32 if label_image.size < _INT32_PIXELS else np.int64
    if not return_num:
        return objects.label(label_image, connectivity=connectivity, dtype=dtype)
    labels, count = objects.label(
        label_image, connectivity=connectivity, dtype=dtype, return_count=True
    )
    return labels, int(count)


# cuCIM's decorator has turned the deprecated size into `max_size` before these two are called.
@_SMALL
def remove_small_objects(
    ar: Array,
    min_size: Any = DEPRECATED,
    connectivity: int = 1,
    *,
    max_size: int = 64,
    out: Array | None = None,
) -> Array:
    return morphology.remove_small_objects(
        ar, connectivity=connectivity, max_size=max_size, out=out
    )


@_SMALL
def remove_small_holes(
    ar: Array,
    area_threshold: Any = DEPRECATED,
    connectivity: int = 1,
    *,
    max_size: int = 64,
    out: Array | None = None,
) -> Array:
    return morphology.remove_small_holes(ar, connectivity=connectivity, max_size=max_size, out=out)


@_RECONSTRUCTION
def reconstruction(
    seed: Array,
    mask: Array,
    method: Any = "dilation",
    footprint: Any = None,
    offset: None = None,
    *,
    reconstruct_on_cpu: Any = "auto",
) -> Array:
    near = None if footprint is None else _neighbours(footprint, seed.ndim)
    cupy = sys.modules["cupy"]
    is_beyond = cupy.greater if method == "dilation" else cupy.less
    if is_beyond(seed, mask).any():
        raise Declined("a seed that lies beyond the mask, which the original refuses")
    found = geodesic.reconstruct(seed, mask, by=method, connectivity=near)
    if method == "erosion" and found.dtype.kind == "u":
        return found.astype(np.promote_types(found.dtype, np.int8))
    return found


def _neighbours(footprint: Any, rank: int) -> Footprint:
    cells = np.array(arrays.to_numpy(footprint), bool)
    is_usual = cells.shape == (_NEIGHBOURS_SIDE,) * rank and cells[(1,) * rank]
    if not (is_usual and np.array_equal(cells, np.flip(cells))):
        raise Declined("a footprint that is not symmetric, of side 3 and with its middle")
    return Footprint(cells)


@_THIN
def thin(image: Array, max_num_iter: int | None = None) -> Array:
    return morphology.thin(flushing.as_mask(image), max_num_iter)


@_BOUNDARIES
def find_boundaries(
    label_img: Array, connectivity: int = 1, mode: Any = "thick", background: int = 0
) -> Array:
    return segmentation.find_boundaries(label_img, connectivity, mode)


@_CLEAR
def clear_border(
    labels: Array, buffer_size: int = 0, bgval: int = 0, mask: None = None, *, out: None = None
) -> Array:
    return segmentation.clear_border(labels)
