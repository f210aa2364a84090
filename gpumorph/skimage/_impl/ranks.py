"""scikit-image's rank filters, for images of uint8 or uint16 with two or three axes."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from gpumorph import arrays, handover, libraries
from gpumorph.arrays import Array
from gpumorph.calls.function import operator
from gpumorph.calls.job import job
from gpumorph.dropins import conditions, declining
from gpumorph.dropins.declining import Declined, or_the_original
from gpumorph.dropins.devices import where_it_lives
from gpumorph.dropins.records import Condition
from gpumorph.footprints.footprint import Footprint
from gpumorph.hints import OtherImage
from gpumorph.planning.ranks import masked
from gpumorph.skimage._impl import differences, losses
from gpumorph.skimage._impl.conventions import as_array, beside, into, read
from gpumorph.skimage._impl.sums import WindowSums

_PACKAGE = "skimage.filters.rank"
_RANK = (
    differences.in_package("filters.rank")
    .but(reshapes_its_output=True)
    .also(
        differences.READ_ONLY,
        Condition(
            "a read-only mask, which the original may refuse",
            lambda given: given["mask"] is not None and not given["mask"].flags.writeable,
        ),
    )
)

_IMAGE_DTYPES = (np.uint8, np.uint16)
_MASK_DTYPES = (bool, np.uint8)
_OUT_DTYPES = (np.uint8, np.uint16, np.float32, np.float64)
_SHIFTS = range(-128, 128)  # scikit-image holds a shift in a signed byte.
_MOST_QUIET_LEVELS = 2**10  # scikit-image warns of an image with more.

# Where wider copies of a host image are needed, it is taken in bands, which stay in the cache. A
# band has about so many pixels, and is at least so many times as tall as the footprint.
_BAND_PIXELS = 2**18
_BAND_PIXELS_OF_SUMS = 2**15  # Sums run on one thread, and means pass through doubles.
_FOOTPRINTS_IN_A_BAND = 4

# Takes a band of the image, and of the mask if there is one.
_Filter = Callable[[Array, Array | None], Array]


class _Call:
    """The checked arguments of a rank filter. Whatever scikit-image converts is declined."""

    def __init__(
        self, name: str, image: Any, footprint: Any, out: Any, mask: Any, shifts: tuple[int, ...]
    ) -> None:
        self.xp, self.image = read(image)
        shape = self.image.shape
        if self.image.dtype not in _IMAGE_DTYPES or len(shape) not in (2, 3) or 0 in shape:
            raise Declined("a rank filter of anything but a plane or a volume of uint8 or uint16")
        self.footprint = _shifted(footprint, shifts, len(shape))

        self.mask = None if mask is None else beside(self.image, mask)
        if self.mask is not None and (
            self.mask.dtype not in _MASK_DTYPES or self.mask.shape != shape
        ):
            raise Declined("a mask that is not of bool or uint8, or has another shape")

        self.out = out
        if out is image:
            raise NotImplementedError("Cannot perform rank operation in place.")
        if out is not None and not (
            out.dtype in _OUT_DTYPES and out.shape == shape and out.flags.c_contiguous
        ):
            raise Declined("an output of an unusual dtype, shape or memory order")
        if declining.thread.is_accelerating and not arrays.on_device(self.image):
            self._warn_of_many_levels(name)

    def _warn_of_many_levels(self, name: str) -> None:
        """Have scikit-image warn that it is slow, by giving it the image's highest pixel alone.

        That warning points at a line of scikit-image's, whoever has made the call.
        """
        if self.image.itemsize == 1:
            return
        highest = self.image.max(keepdims=True)
        if highest.item() >= _MOST_QUIET_LEVELS:
            handover.theirs(_PACKAGE, name)(highest, np.ones(highest.shape, bool))

    def by_order(self, statistic: masked.Statistic, q: float = 0) -> Array:
        def compute(image: Array, mask: Array | None) -> Array:
            return _summarised(image, mask, self.footprint, statistic, q)

        if self.mask is None and self.out is None:
            return compute(self.image, None)
        return self._in_bands(compute, _BAND_PIXELS)

    def by_sums(self, divides: bool) -> Array:
        xp = self.xp
        window_sums = WindowSums(self.footprint)
        highest = arrays.limits(self.image.dtype)[1]

        def compute(image: Array, mask: Array | None) -> Array:
            is_present = xp.full(image.shape, True) if mask is None else xp.not_equal(mask, 0)
            present = image if mask is None else xp.multiply(image, is_present)
            sums = window_sums.of(xp, present, highest)
            if not divides:
                return sums
            counts = window_sums.of(xp, is_present, highest=1)
            return xp.divide(sums, xp.maximum(counts, 1), dtype=np.float64)

        return self._in_bands(compute, _BAND_PIXELS_OF_SUMS)

    def _in_bands(self, compute: _Filter, pixels: int) -> Array:
        """Return the result in the output's dtype, cast as C does."""
        image = self.image
        out = self.xp.empty(image.shape, image.dtype) if self.out is None else self.out
        if arrays.on_device(image) or arrays.may_overlap(image, out):
            return into(out, compute(image, self.mask))

        side = self.footprint.shape[0]
        above = self.footprint.origin[0]
        below = side - 1 - above
        rows = max(pixels // math.prod(image.shape[1:]), _FOOTPRINTS_IN_A_BAND * side)
        for start in range(0, len(image), rows):
            first = max(start - above, 0)
            with_halo = slice(first, start + rows + below)
            found = compute(image[with_halo], None if self.mask is None else self.mask[with_halo])
            into(out[start : start + rows], found[start - first :][:rows])
        return out


def _shifted(footprint: Any, shifts: tuple[int, ...], rank: int) -> Footprint:
    """Return scikit-image's footprint, with its origin moved from the middle by the shifts."""
    if not (isinstance(footprint, np.ndarray) or arrays.on_device(footprint)):
        raise Declined("a footprint that is no array")
    cells = libraries.to_host("footprint", footprint) > 0
    if cells.ndim != rank or not cells.any():
        raise Declined("a footprint that is empty, or has another number of axes")

    # In a plane, x is the last axis. In a volume, it is the first.
    by_axis = (shifts[1], shifts[0]) if rank == 2 else shifts
    if not all(conditions.is_integer(each) and type(each) is not bool for each in by_axis):
        raise Declined("a shift that is no integer")
    origin = [side // 2 + int(shift) for side, shift in zip(cells.shape, by_axis, strict=True)]
    is_within = all(0 <= index < side for index, side in zip(origin, cells.shape, strict=True))
    if not is_within or not all(shift in _SHIFTS for shift in by_axis):
        raise Declined("a shift beyond the footprint")
    return Footprint(cells, tuple(origin))


@operator
def _summarised(
    image: OtherImage,
    mask: OtherImage,
    footprint: Footprint,
    statistic: masked.Statistic,
    q: float,
) -> Any:
    """Take a statistic of each window that depends only on the order of its values."""
    by = masked.Summarising(footprint, statistic, q)
    axes = tuple(range(image.ndim))
    if mask is None:
        return job(masked.summarised, (image,), by, backend=None, out=None, axes=axes)
    return job(masked.summarised_within, (image, mask), by, backend=None, out=None, axes=axes)


@_RANK
@or_the_original(_PACKAGE)
@where_it_lives()
def minimum(
    image: Any,
    footprint: Any,
    out: Any = None,
    mask: Any = None,
    shift_x: int = 0,
    shift_y: int = 0,
    shift_z: int = 0,
) -> Any:
    """Take the least value of each window, as ``skimage.filters.rank.minimum``.

    Examples
    --------
    >>> filters.rank.minimum(np.uint8([[3, 1, 4, 9, 5]]), np.ones((1, 3)))
    array([[1, 1, 1, 4, 5]], dtype=uint8)
    """
    return _Call("minimum", image, footprint, out, mask, (shift_x, shift_y, shift_z)).by_order(
        "minimum"
    )


@_RANK
@or_the_original(_PACKAGE)
@where_it_lives()
def maximum(
    image: Any,
    footprint: Any,
    out: Any = None,
    mask: Any = None,
    shift_x: int = 0,
    shift_y: int = 0,
    shift_z: int = 0,
) -> Any:
    """Take the greatest value of each window, as ``skimage.filters.rank.maximum``.

    Examples
    --------
    >>> filters.rank.maximum(np.uint8([[3, 1, 4, 9, 5]]), np.ones((1, 3)))
    array([[3, 4, 9, 9, 9]], dtype=uint8)
    """
    return _Call("maximum", image, footprint, out, mask, (shift_x, shift_y, shift_z)).by_order(
        "maximum"
    )


@_RANK
@or_the_original(_PACKAGE)
@where_it_lives()
def gradient(
    image: Any,
    footprint: Any,
    out: Any = None,
    mask: Any = None,
    shift_x: int = 0,
    shift_y: int = 0,
    shift_z: int = 0,
) -> Any:
    """Take the range of each window, as ``skimage.filters.rank.gradient``.

    Examples
    --------
    >>> filters.rank.gradient(np.uint8([[3, 1, 4, 9, 5]]), np.ones((1, 3)))
    array([[2, 3, 8, 5, 4]], dtype=uint8)
    """
    return _Call("gradient", image, footprint, out, mask, (shift_x, shift_y, shift_z)).by_order(
        "gradient"
    )


@_RANK
@or_the_original(_PACKAGE)
@where_it_lives()
def median(
    image: Any,
    footprint: Any = None,
    out: Any = None,
    mask: Any = None,
    shift_x: int = 0,
    shift_y: int = 0,
    shift_z: int = 0,
) -> Any:
    """Take the median of each window, as ``skimage.filters.rank.median``.

    Examples
    --------
    >>> filters.rank.median(np.uint8([[3, 1, 4, 9, 5]]), np.ones((1, 3)))
    array([[3, 3, 4, 5, 9]], dtype=uint8)
    """
    if footprint is None:
        footprint = np.ones((3,) * as_array(image).ndim, bool)
    return _Call("median", image, footprint, out, mask, (shift_x, shift_y, shift_z)).by_order(
        "quantile", 0.5
    )


@_RANK
@or_the_original(_PACKAGE)
@where_it_lives()
def percentile(
    image: Any,
    footprint: Any,
    out: Any = None,
    mask: Any = None,
    shift_x: int = 0,
    shift_y: int = 0,
    p0: float = 0,
) -> Any:
    """Take the quantile `p0` of each window, as ``skimage.filters.rank.percentile``.

    Examples
    --------
    >>> filters.rank.percentile(np.uint8([[3, 1, 4, 9, 5]]), np.ones((1, 3)), p0=0.4)
    array([[1, 3, 4, 5, 5]], dtype=uint8)
    """
    if as_array(image).ndim != 2 or not 0 <= p0 <= 1:
        raise Declined("a percentile beyond 0 and 1, or of anything but a plane")
    return _Call("percentile", image, footprint, out, mask, (shift_x, shift_y)).by_order(
        "quantile", float(p0)
    )


@_RANK.also(losses.SPARSE_MASK)
@or_the_original(_PACKAGE)
@where_it_lives()
def mean(
    image: Any,
    footprint: Any,
    out: Any = None,
    mask: Any = None,
    shift_x: int = 0,
    shift_y: int = 0,
    shift_z: int = 0,
) -> Any:
    """Take the mean of each window, rounded down, as ``skimage.filters.rank.mean``.

    Examples
    --------
    >>> filters.rank.mean(np.uint8([[3, 1, 4, 9, 5]]), np.ones((1, 3)))
    array([[2, 2, 4, 6, 7]], dtype=uint8)
    """
    return _Call("mean", image, footprint, out, mask, (shift_x, shift_y, shift_z)).by_sums(
        divides=True
    )


@_RANK.also(losses.SPARSE_MASK)
@or_the_original(_PACKAGE)
@where_it_lives()
def sum(
    image: Any,
    footprint: Any,
    out: Any = None,
    mask: Any = None,
    shift_x: int = 0,
    shift_y: int = 0,
    shift_z: int = 0,
) -> Any:
    """Sum each window, in a dtype that may wrap around, as ``skimage.filters.rank.sum``.

    Examples
    --------
    >>> filters.rank.sum(np.uint8([[3, 1, 4, 9, 5]]), np.ones((1, 3)))
    array([[ 4,  8, 14, 18, 14]], dtype=uint8)
    """
    return _Call("sum", image, footprint, out, mask, (shift_x, shift_y, shift_z)).by_sums(
        divides=False
    )
