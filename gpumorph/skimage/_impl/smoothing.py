"""scikit-image's median and rolling ball."""

import functools
import math
import warnings
from typing import Any, NamedTuple

import numpy as np

from gpumorph import caches, libraries, settings
from gpumorph.dropins.declining import Declined, or_the_original
from gpumorph.dropins.devices import where_it_lives
from gpumorph.dropins.records import Condition, Difference, Given
from gpumorph.footprints.footprint import Footprint
from gpumorph.ndimage import differences as of_scipy
from gpumorph.ndimage.conventions import converted
from gpumorph.ndimage.ranks import GAPS_IN_A_SIGNAL, median_filter
from gpumorph.operators import flat
from gpumorph.operators.pointwise import negate
from gpumorph.planning.filters.rolling import MAX_CELLS
from gpumorph.skimage._impl import differences
from gpumorph.skimage._impl.conventions import DEPRECATED, read

_MEDIAN_SIZE = 3  # the side of the box that `median` takes if it has no footprint
# An erosion stays in integers only if each drop is below the first limit, and each drop's fraction
# below the second. A sum of doubles could round a drop with a larger fraction up to a whole number.
_DROP_LIMIT = 2**32
_FRACTION_LIMIT = 1 - 1e-5


@(
    differences.in_package("filters")
    .but(never_taken=differences.IN_PARTS)
    .also(*of_scipy.OF_WINDOWS, GAPS_IN_A_SIGNAL)
)
@or_the_original("skimage.filters")
def median(
    image: Any,
    footprint: Any = None,
    out: Any = None,
    mode: Any = "nearest",
    cval: float = 0.0,
    behavior: str = "ndimage",
) -> Any:
    """Take the median of each window, as ``skimage.filters.median``.

    Examples
    --------
    >>> filters.median(np.array([3, 1, 4, 9, 5]))
    array([3, 3, 4, 5, 5])
    """
    if behavior == "rank":
        raise Declined("the behaviour of the rank filters")
    size = _MEDIAN_SIZE if footprint is None else None
    return median_filter(image, size, footprint, out, mode, cval)


def _as_workers(given: Given) -> None:
    """Rename the argument `num_threads` to `workers`, which replaces it in scikit-image 0.26."""
    if "num_threads" in given:
        given["workers"] = given.pop("num_threads")


def _has_an_unusual_kernel(given: Given) -> bool:
    """Tell whether a call's radius or kernel is of a kind that is left to scikit-image."""
    kernel = given["kernel"]
    if kernel is None:
        return not 0 <= given["radius"] < np.inf
    if type(kernel) is not np.ndarray or kernel.ndim != given.image.ndim:
        return True
    middle = kernel[tuple(length // 2 for length in kernel.shape)]
    has_odd_sides = all(length % 2 for length in kernel.shape)
    return not (has_odd_sides and np.isfinite(middle) and kernel.min() > -np.inf)


@(
    differences.in_package("restoration")
    .but(adapt=_as_workers)
    .also(
        Condition("a negative radius, or a kernel without a centre", _has_an_unusual_kernel),
        differences.NAN,
        Difference(
            "a rolling ball over -inf, with `nansafe`",
            theirs="NaN wherever a corner outside the ball meets it",
            ours="Those corners do not count",
            example="rolling_ball(np.diag([-np.inf, 1, 1]), radius=1, nansafe=True)",
            applies=lambda given: given["nansafe"] and given.image.min() == -np.inf,
        ),
        differences.LONG_INTEGERS,
    )
)
@where_it_lives()
def rolling_ball(
    image: Any,
    *,
    radius: float = 100,
    kernel: Any = None,
    nansafe: bool = False,
    num_threads: Any = DEPRECATED,
    workers: int | None = None,
) -> Any:
    """Erode by a ball's heights, as ``skimage.restoration.rolling_ball``.

    Examples
    --------
    >>> restoration.rolling_ball(np.array([10, 11, 12, 90, 14, 15, 16]), radius=3)
    array([10, 10, 10, 11, 12, 14, 14])
    """
    if num_threads is not DEPRECATED:
        message = "Parameter `num_threads` is deprecated since version 0.26. Use `workers` instead."
        warnings.warn(message, FutureWarning, stacklevel=3)
        workers = num_threads
    xp, image = read(image)
    is_single = image.dtype.kind == "f" and image.itemsize <= 4
    real = np.dtype(np.float32 if is_single else np.float64)  # scikit-image computes in this.
    # A double holds an integer of up to 32 bits exactly, so only those can stay integers.
    is_short_unsigned = image.dtype.kind == "u" and image.itemsize <= 4
    if kernel is None:
        # The ball is cut off where it is wider than the image, since no pixel lies there.
        reach = tuple(min(math.ceil(radius), max(length - 1, 0)) for length in image.shape)
        footprint, keeps_integers = _ball(float(radius), reach, real, is_short_unsigned)
    else:
        heights = libraries.to_host("kernel", kernel)
        footprint, keeps_integers = _of_heights(heights, real, is_short_unsigned)
    values = image if keeps_integers else converted(image, real)

    # scikit-image ignores NaN. Infinity takes its place, because infinity never lowers an erosion.
    is_nan = xp.not_equal(values, values) if image.dtype.kind == "f" else None
    if is_nan is not None and xp.any(is_nan):
        values = xp.where(is_nan, real.type(np.inf), values)
    threads = workers if workers and workers > 0 else None
    with settings.config(threads=threads):
        found = flat.erode(values, footprint)
        if nansafe and is_nan is not None:  # A NaN then spreads over the kernel's whole box.
            box = Footprint(np.ones(footprint.shape, bool))
            is_far_from_nan = flat.erode(negate(is_nan), box)
            found = xp.where(is_far_from_nan, found, real.type(np.nan))
    return converted(found, image.dtype)


class _Rolled(NamedTuple):
    """The footprint that is rolled under the image."""

    footprint: Footprint
    keeps_integers: bool  # whether the footprint serves the image without a cast to floats


@caches.bounded(maxsize=4)
def _ball(
    radius: float, reach: tuple[int, ...], real: np.dtype, is_short_unsigned: bool
) -> _Rolled:
    """Return the part of a ball that lies within `reach` of its centre along each axis."""
    if radius < 0 or math.prod(2 * far + 1 for far in reach) > MAX_CELLS:
        raise ValueError(f"radius must be at least 0, and its ball fit 2**24 cells; got {radius}")
    along_axes = [np.arange(-far, far + 1.0) ** 2 for far in reach]
    squares = functools.reduce(np.add.outer, along_axes)  # the squared distances from the centre
    heights = np.sqrt(np.maximum(radius**2 - squares, 0))
    kernel = np.where(np.sqrt(squares) > radius, np.inf, heights)
    return _of_heights(kernel, real, is_short_unsigned)


def _of_heights(kernel: np.ndarray, real: np.dtype, is_short_unsigned: bool) -> _Rolled:
    """Return scikit-image's kernel, which is infinite outside its cells, as our footprint.

    A cell's drop is how far its height lies below the middle cell's. The erosion adds the drops to
    the pixels, and its result is truncated to the image's dtype. So on unsigned integers, drops
    that are rounded down give the same result, and the erosion can stay in that dtype.
    """
    kernel = kernel.astype(real)
    cells = np.isfinite(kernel)
    middle = kernel[tuple(length // 2 for length in kernel.shape)]
    drops = np.where(cells, middle - kernel, 0)
    is_safe = (drops >= 0) & (drops < _DROP_LIMIT) & (drops % 1 < _FRACTION_LIMIT)
    keeps_integers = is_short_unsigned and bool(is_safe.all())
    if keeps_integers:
        drops = np.floor(drops)
    return _Rolled(Footprint(cells, heights=-drops), keeps_integers)
