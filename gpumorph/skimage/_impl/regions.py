"""scikit-image's operators on connected regions, and its thinning."""

import math
import warnings
from collections.abc import Callable
from types import ModuleType
from typing import Any, Literal

import numpy as np

from gpumorph import arrays, sampled_runs, settings
from gpumorph.arrays import Array
from gpumorph.calls.function import operator
from gpumorph.calls.job import job
from gpumorph.dropins import conditions, declining, layouts
from gpumorph.dropins.devices import where_it_lives
from gpumorph.dropins.records import Condition, Difference, Given
from gpumorph.dropins.versions import Versions
from gpumorph.hints import OtherImage
from gpumorph.operators import objects, pointwise, skeletons
from gpumorph.operators.labels import map_labels
from gpumorph.operators.measure import measure_labels
from gpumorph.planning.skeletons.step import Thinning, thinned
from gpumorph.skimage._impl import differences, losses
from gpumorph.skimage._impl.conventions import DEPRECATED, as_array, into, number, read, steps

_DEFAULT_SIZE = 64  # pixels
_ANY_SIZE = 2**61  # More than any image has. An infinite size is cut to this.
# With more runs for each pixel, as `sampled_runs` counts them, labels are quicker counted by NumPy.
_MANY_RUNS = 0.25
_LEAST_COUNTED = 2**16  # So are the labels of fewer pixels.
_LEAST_ROW_OF_BITS = 8  # A volume is thinned in words of 64 voxels, which shorter rows waste.


def _has_an_odd_background(given: Given) -> bool:
    background = given["background"]
    if background is None:
        return False
    return not (
        conditions.is_integer(background) and conditions.can_hold(given.image.dtype, background)
    )


_LABEL = differences.MEASURE.but(least_pixels=1).also(
    differences.ODD_CONNECTIVITY,
    Condition("a background that is no integer of the image's dtype", _has_an_odd_background),
    Condition(
        "floats that are not finite",
        lambda given: not conditions.is_finite(given.image),
    ),
    conditions.SHORT_ROWS_AND_RUNS,
    losses.SCATTERED_VOLUME,
    differences.FOUR_AXES,
    Difference(
        "labelling numbers of the shape (rows, columns, 1)",
        theirs="Numbers the regions column by column",
        ours="Numbers them in C order",
        example="label(np.array([[0, 1], [2, 0]])[..., None])",
        applies=lambda given: given.image.shape[2:] == (1,) and given.image.dtype.kind != "b",
    ),
)


def _as_largest_size(old_name: str) -> Callable[[Given], None]:
    """Return an adapter for scikit-image 0.24 and 0.25, where the old name is the least size kept.

    In 0.26 a decorator has renamed the argument before the adapter sees the call.
    """

    def adapt(given: Given) -> None:
        if old_name in given:
            least = given.pop(old_name)
            given["max_size"] = math.ceil(least) - 1 if math.isfinite(least) else least

    return adapt


_SMALL = differences.MORPHOLOGY.also(
    differences.ODD_CONNECTIVITY,
    Condition(
        "an output of floats, which the original refuses",
        lambda given: given["out"] is not None and given["out"].dtype.kind == "f",
    ),
    Condition("a size that is no number from 1", lambda given: not given["max_size"] >= 1),
    Difference(
        "an object or hole of exactly `min_size` or `area_threshold` pixels",
        theirs="Stays",
        ours="Goes, as in scikit-image 0.26",
        example="remove_small_objects(np.array([True, True, False]), 2)",
        applies=None,
        versions=Versions("skimage", (0, 24), (0, 25)),
    ),
)
_THIN = differences.MORPHOLOGY.but(layout=layouts.as_a_copy).also(
    differences.ODD_TRUE,
    Difference(
        "thinning an image of bool, or one that is not in C order",
        theirs="Overwrites the bool image, and keeps the memory order",
        ours="Leaves the image as it is",
        example="(thin(x := np.ones((3, 3), bool)), x)",
        applies=lambda given: given.image.dtype.kind == "b" or not given.image.flags.c_contiguous,
        versions=Versions("skimage", (0, 24), (0, 24)),
    ),
)


@_LABEL
@where_it_lives()
def label(
    label_image: Any,
    background: int | None = None,
    return_num: bool = False,
    connectivity: int | None = None,
) -> Any:
    """Number the connected regions of one value, as ``skimage.measure.label``.

    Examples
    --------
    >>> measure.label(np.array([4, 4, 0, 4, 2]))
    array([1, 1, 0, 2, 3])
    """
    image = as_array(label_image)
    if connectivity is not None and not 1 <= connectivity <= image.ndim:
        raise ValueError(
            f"Connectivity for {image.ndim}D image should be in [1, ..., {image.ndim}]. "
            f"Got {connectivity}."
        )
    if connectivity is not None:
        connectivity = int(connectivity)
    if image.dtype.kind == "b":
        dtype = None  # scikit-image gives a mask to SciPy, whose labels are int32 as ours are.
        if background == 1:
            image = pointwise.negate(image)
    else:
        dtype = "int64"
        if image.dtype.kind == "f":
            image = image.astype(np.int64)
        image = on_zero(image, background or 0)
    if not return_num:
        return objects.label(image, connectivity=connectivity, dtype=dtype)
    found, count = objects.label(image, connectivity=connectivity, dtype=dtype, return_count=True)
    return found, number(count).item()


def on_zero(image: Array, background: Any) -> Array:
    """Return integers that are equal where the image's are, with the background as 0."""
    if not background:
        return image
    low, high = arrays.limits(image.dtype)
    if not low <= background <= high:
        image = image.astype(np.int64)
    xp, _ = read(image)
    return xp.bitwise_xor(image, image.dtype.type(background))


def _has_few_pixels_for_a_run(given: Given) -> bool:
    image = given.image
    if image.dtype.kind == "b":
        return False
    return image.size < _LEAST_COUNTED or sampled_runs.per_pixel(image, zeros=False) > _MANY_RUNS


@_SMALL.but(layout=layouts.as_a_copy, adapt=_as_largest_size("min_size")).also(
    differences.ODD_TRUE,
    Condition(
        "gpumorph is no quicker on labels of under 65,536 pixels, or in short runs",
        _has_few_pixels_for_a_run,
    ),
    differences.LONG_INTEGERS,
)
@where_it_lives()
def remove_small_objects(
    ar: Any,
    min_size: Any = DEPRECATED,
    connectivity: int = 1,
    *,
    max_size: float = _DEFAULT_SIZE,
    out: Any = None,
) -> Any:
    """Clear small objects or rare labels, as ``skimage.morphology.remove_small_objects``.

    Examples
    --------
    >>> morphology.remove_small_objects(np.array([1, 0, 1, 1], bool), max_size=1)
    array([False, False,  True,  True])
    """
    xp, image = _of_labels(ar)
    largest = _largest("min_size", min_size, max_size)
    # scikit-image works on `out`, so the dtype of that array tells a mask from labels.
    if (image if out is None else out).dtype.kind == "b":
        mask = image if image.dtype.kind == "b" else xp.not_equal(image, 0)
        near = steps(connectivity, image.ndim)
        return into(out, objects.remove_small_objects(mask, largest + 1, connectivity=near))
    if not largest:
        return into(out, image.copy())
    # Labels are counted once they are in `out`, whose dtype may merge some of them.
    labels = image if out is None or out.dtype.kind == "f" else image.astype(out.dtype, copy=False)
    if labels.dtype.kind == "b":
        labels = labels.astype(np.uint8)
    return into(out, _without_rare_labels(labels, largest).astype(labels.dtype, copy=False))


def _without_rare_labels(labels: Array, largest: int) -> Array:
    """Clear each label that has at most `largest` pixels, whether those are connected or not."""
    table = measure_labels(labels, properties=("size",))
    present = arrays.to_numpy(table["label"])
    if (present < 0).any():
        raise ValueError("Negative value labels are not supported. Try relabeling the input.")
    if present.max(initial=0) == 1:
        message = "Only one label was provided to `remove_small_objects`."
        declining.warn(f"{message} Did you mean to use a boolean array?", stacklevel=4)
    rare = present[arrays.to_numpy(table["size"]) <= largest]
    return map_labels(labels, rare, np.zeros_like(rare))


@_SMALL.but(layout=layouts.like_the_image, adapt=_as_largest_size("area_threshold"))
@where_it_lives()
def remove_small_holes(
    ar: Any,
    area_threshold: Any = DEPRECATED,
    connectivity: int = 1,
    *,
    max_size: float = _DEFAULT_SIZE,
    out: Any = None,
) -> Any:
    """Fill small holes, as ``skimage.morphology.remove_small_holes``.

    Examples
    --------
    >>> morphology.remove_small_holes(np.array([0, 1, 0, 0], bool), max_size=1)
    array([ True,  True, False, False])
    """
    _, image = _of_labels(ar)
    largest = _largest("area_threshold", area_threshold, max_size)
    if image.dtype.kind != "b":
        message = "Any labeled images will be returned as a boolean array."
        declining.warn(f"{message} Did you mean to use a boolean array?", stacklevel=3)
    if out is not None and out.dtype != bool:
        raise TypeError("out dtype must be bool")
    near = steps(connectivity, image.ndim)
    return into(out, objects.remove_small_holes(image, largest + 1, connectivity=near))


def _of_labels(value: Any) -> tuple[ModuleType, Array]:
    xp, image = read(value)
    if image.dtype.kind not in "biu":
        raise TypeError(f"Only bool or integer image types are supported. Got {image.dtype}.")
    return xp, image


def _largest(name: str, old: Any, new: float) -> int:
    """Return the largest size that goes. In scikit-image 0.26 the old parameter means that too."""
    if old is not DEPRECATED:
        if new != _DEFAULT_SIZE:
            raise ValueError(
                f"Both deprecated parameter `{name}` and new parameter `max_size` are used."
            )
        warnings.warn(
            f"Parameter `{name}` is deprecated since version 0.26.0; use `max_size`. Either "
            "removes what is smaller than or equal to its value.",
            FutureWarning,
            stacklevel=4,
        )
    size = new if old is DEPRECATED else old
    return math.floor(min(max(size, 0), _ANY_SIZE))


@_THIN
@where_it_lives()
def thin(image: Any, max_num_iter: int | None = None) -> Any:
    """Thin a 2-D mask, as ``skimage.morphology.thin``.

    Examples
    --------
    >>> morphology.thin(np.ones((3, 4))).astype(int)[1]
    array([0, 1, 1, 0])
    """
    rounds = None  # scikit-image takes 0 to mean no limit, too.
    if max_num_iter and max_num_iter < math.inf:
        rounds = max(math.ceil(max_num_iter), 0)
    return skeletons.thin(as_array(image), iterations=rounds)


@differences.MORPHOLOGY.also(
    differences.READ_ONLY,
    differences.ODD_TRUE,
    Condition(
        "gpumorph is no quicker on a volume with a short last axis",
        lambda given: given.image.ndim == 3 and given.image.shape[-1] < _LEAST_ROW_OF_BITS,
    ),
)
@where_it_lives()
def skeletonize(image: Any, *, method: Literal["zhang", "lee"] | None = None) -> Any:
    """Reduce a mask to curves, as ``skimage.morphology.skeletonize``.

    Examples
    --------
    >>> morphology.skeletonize(np.ones((1, 3)))
    array([[ True,  True,  True]])
    """
    image = as_array(image)
    if method not in ("zhang", "lee", None):
        raise ValueError(f'skeletonize method should be either "lee" or "zhang", got {method}.')
    if method == "zhang" and image.ndim == 3:
        raise ValueError('skeletonize method "zhang" only works for 2D images.')
    is_lee = image.ndim == 3 or (method == "lee" and image.ndim == 2)
    if not (is_lee and image.size):
        return skeletons.skeletonize(image)
    # Lee's rule takes the voxels one after another, so it runs on the host.
    volume = image.reshape(-1, *image.shape[-2:])
    return _by_lee(volume, settings.host_backend()).reshape(image.shape)


@operator
def _by_lee(volume: OtherImage, backend: str) -> Any:
    """Thin a volume as scikit-image does."""
    return job(
        thinned, (volume,), Thinning("lee"), backend=backend, out=None, axes=(0, 1, 2), ordered=True
    )
