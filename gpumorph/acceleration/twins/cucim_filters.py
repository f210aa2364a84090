"""The grey and binary operators of ``cucim.skimage.morphology``, and cuCIM's median."""

from typing import Any, NamedTuple

import numpy as np

from gpumorph import arrays, ndimage
from gpumorph.acceleration.twins import conditions as on_device
from gpumorph.acceleration.twins import flushing, windows
from gpumorph.acceleration.twins.windows import Border
from gpumorph.arrays import Array
from gpumorph.dropins import conditions
from gpumorph.dropins.declaration import Declaration
from gpumorph.dropins.declining import Declined
from gpumorph.dropins.records import Condition, Difference, Given
from gpumorph.footprints.footprint import Footprint
from gpumorph.ndimage.binary import CLOSING, DILATION, EROSION, OPENING, Turns
from gpumorph.skimage._impl.footprints import pad_footprint

_LIMIT_MODES = ("ignore", "max", "min")  # Beyond the border lies a limit of the dtype.
_MEDIAN_SIDE = 3
_MOST_SORTED_CELLS = 150  # In a larger window, cuCIM's median may count histograms.


def _has_a_long_border(given: Given) -> bool:
    dtype = given.image.dtype
    return dtype.kind in "iu" and dtype.itemsize == 8 and given["mode"] in _LIMIT_MODES


def _has_an_odd_algorithm(given: Given) -> bool:
    is_usual = given["behavior"] == "ndimage" and given["algorithm"] in ("auto", "sorting")
    return not is_usual or bool(given["algorithm_kwargs"])


_MORPHOLOGY = Declaration("cucim.skimage.morphology").also(*on_device.OF_CUCIM)
_GREY = _MORPHOLOGY.also(
    Condition(
        "a mode that the original refuses",
        lambda given: windows.is_no_mode(given["mode"], windows.MODES + _LIMIT_MODES),
    ),
    windows.ODD_CVAL,
    on_device.OUTPUT_OF_ANOTHER_DTYPE,
    Condition(
        '64-bit integers under the modes "ignore", "max" and "min", whose border is a double',
        _has_a_long_border,
    ),
)
_IGNORED_OUT = Difference(
    "a white top-hat with `out`",
    theirs="Returns a new array, unless `out` is the image",
    ours="Writes into `out`",
    example="(white_tophat(cp.array([1, 5, 1]), out=(x := cp.zeros(3, int))), x)",
    applies=lambda given: given["out"] is not None,
)
_FLAT = _GREY.also(*windows.OF_EXTREMES)
_WHITE_TOPHAT = _GREY.also(_IGNORED_OUT, *windows.OF_EXTREMES)
_BLACK_TOPHAT = _GREY.also(
    Condition("a black top-hat that is written over its input", conditions.is_in_place),
    *windows.OF_EXTREMES,
)
_BINARY = _MORPHOLOGY.also(
    Condition(
        "a mode that the original refuses",
        lambda given: windows.is_no_mode(given["mode"], _LIMIT_MODES),
    ),
    on_device.OUTPUT_THAT_IS_NO_MASK,
    flushing.IN_A_MASK,
)
_MEDIAN = Declaration("cucim.skimage.filters").also(
    *on_device.OF_CUCIM,
    Condition("a median with another behavior or algorithm", _has_an_odd_algorithm),
    windows.ODD_MODE,
    windows.ODD_CVAL,
    on_device.OUTPUT_OF_ANOTHER_DTYPE,
    windows.LONG_INTEGERS,
    windows.UNORDERED,
)


class _Part(NamedTuple):
    """One element of a sequence of footprints."""

    cells: np.ndarray
    repeats: int


def _is_sides(footprint: Any) -> bool:
    """A tuple of Python's integers stands for a box."""
    return type(footprint) is tuple and all(type(side) is int for side in footprint)


def _cells(footprint: Any, image: Array) -> np.ndarray:
    axes = tuple(range(image.ndim))
    if _is_sides(footprint):
        return windows.box(footprint, image, axes)
    return windows.fetched(footprint, image, axes)


def _parts(footprint: Any, image: Array, pad_end: bool) -> list[_Part]:
    """Return a footprint as a sequence whose cells are on the host, and have odd sides."""
    is_sequence = isinstance(footprint, tuple | list) and not windows.is_integers(footprint)
    parts = []
    for pair in footprint if is_sequence else [(footprint, 1)]:
        is_pair = isinstance(pair, tuple | list) and len(pair) == 2
        if not (is_pair and conditions.is_integer(pair[1]) and pair[1] >= 1):
            raise Declined("a sequence that is not of footprints and their repeats, from 1")
        window, repeats = pair
        cells = pad_footprint(_cells(window, image), pad_end=pad_end)
        parts.append(_Part(cells, int(repeats)))
    return parts


class _Grey:
    """A call's footprints, one for each pass over the image, and its border."""

    def __init__(self, image: Array, footprint: Any, mode: str, cval: float) -> None:
        self._passes: list[Footprint] = []
        for cells, repeats in _parts(footprint, image, pad_end=False):
            self._passes += [windows.footprint_of(cells, 0)] * repeats
        self._mode = mode
        self._cval = cval

    def filtered(self, image: Array, dilate: bool, mirror: bool, out: Array | None = None) -> Array:
        """The windows of cuCIM's erosion and dilation are alike unless one is to `mirror`."""
        border = self._border(image.dtype, dilate)
        for number, footprint in enumerate(self._passes, start=1):
            # Our dilation mirrors by itself.
            turned = footprint if mirror == dilate else footprint.mirrored()
            target = out if number == len(self._passes) else None
            image = windows.extreme(image, turned, border, dilate=dilate, out=target)
        return image

    def opened(self, image: Array, out: Array | None) -> Array:
        eroded = self.filtered(image, dilate=False, mirror=False)
        return self.filtered(eroded, dilate=True, mirror=True, out=out)

    def closed(self, image: Array, out: Array | None) -> Array:
        dilated = self.filtered(image, dilate=True, mirror=False)
        return self.filtered(dilated, dilate=False, mirror=True, out=out)

    def _border(self, dtype: np.dtype, dilate: bool) -> Border:
        if self._mode not in _LIMIT_MODES:
            return Border(self._mode, self._cval)
        least, greatest = arrays.limits(dtype)
        return Border("constant", greatest if _is_high(self._mode, dilate) else least)


def _is_high(mode: str, dilate: bool) -> bool:
    """Tell whether the dtype's greatest value lies beyond the border, and not its least."""
    return mode == "max" or (mode == "ignore" and not dilate)


def _binary(dilations: Turns, image: Array, footprint: Any, out: Array | None, mode: str) -> Array:
    parts = _parts(footprint, image, pad_end=True)
    turns = [(dilate, part) for dilate in dilations for part in parts]
    mask = flushing.as_mask(image)
    for number, (dilate, (cells, repeats)) in enumerate(turns, start=1):
        drop_in = ndimage.binary_dilation if dilate else ndimage.binary_erosion
        target = out if number == len(turns) else None
        mask = drop_in(mask, cells, repeats, output=target, border_value=_is_high(mode, dilate))
    return mask


@_FLAT
def erosion(
    image: Array,
    footprint: Any = None,
    out: Array | None = None,
    *,
    mode: str = "reflect",
    cval: float = 0.0,
) -> Array:
    by = _Grey(image, footprint, mode, cval)
    return windows.finished(by.filtered(image, dilate=False, mirror=False, out=out))


@_FLAT
def dilation(
    image: Array,
    footprint: Any = None,
    out: Array | None = None,
    *,
    mode: str = "reflect",
    cval: float = 0.0,
) -> Array:
    by = _Grey(image, footprint, mode, cval)
    return windows.finished(by.filtered(image, dilate=True, mirror=False, out=out))


@_FLAT
def opening(
    image: Array,
    footprint: Any = None,
    out: Array | None = None,
    *,
    mode: str = "reflect",
    cval: float = 0.0,
) -> Array:
    by = _Grey(image, footprint, mode, cval)
    return windows.finished(by.opened(image, out))


@_FLAT
def closing(
    image: Array,
    footprint: Any = None,
    out: Array | None = None,
    *,
    mode: str = "reflect",
    cval: float = 0.0,
) -> Array:
    by = _Grey(image, footprint, mode, cval)
    return windows.finished(by.closed(image, out))


@_WHITE_TOPHAT
def white_tophat(
    image: Array,
    footprint: Any = None,
    out: Array | None = None,
    *,
    mode: str = "reflect",
    cval: float = 0.0,
) -> Array:
    by = _Grey(image, footprint, mode, cval)
    opened = by.opened(image, None)
    return windows.subtracted(image, opened, out=opened)


@_BLACK_TOPHAT
def black_tophat(
    image: Array,
    footprint: Any = None,
    out: Array | None = None,
    *,
    mode: str = "reflect",
    cval: float = 0.0,
) -> Array:
    by = _Grey(image, footprint, mode, cval)
    closed = by.closed(image, out)
    return windows.subtracted(closed, image, out=closed)


@_BINARY
def binary_erosion(
    image: Array, footprint: Any = None, out: Array | None = None, *, mode: str = "ignore"
) -> Array:
    return _binary(EROSION, image, footprint, out, mode)


@_BINARY
def binary_dilation(
    image: Array, footprint: Any = None, out: Array | None = None, *, mode: str = "ignore"
) -> Array:
    return _binary(DILATION, image, footprint, out, mode)


@_BINARY
def binary_opening(
    image: Array, footprint: Any = None, out: Array | None = None, *, mode: str = "ignore"
) -> Array:
    return _binary(OPENING, image, footprint, out, mode)


@_BINARY
def binary_closing(
    image: Array, footprint: Any = None, out: Array | None = None, *, mode: str = "ignore"
) -> Array:
    return _binary(CLOSING, image, footprint, out, mode)


@_MEDIAN
def median(
    image: Array,
    footprint: Any = None,
    out: Array | None = None,
    mode: Any = "nearest",
    cval: float = 0.0,
    behavior: str = "ndimage",
    *,
    algorithm: str = "auto",
    algorithm_kwargs: dict[str, Any] = {},  # noqa: B006
) -> Array:
    cells = _cells((_MEDIAN_SIDE,) * image.ndim if footprint is None else footprint, image)
    suits_histograms = image.ndim == 2 and image.dtype.kind in "iu" and image.itemsize <= 2
    if algorithm == "auto" and suits_histograms and cells.size > _MOST_SORTED_CELLS and cells.all():
        raise Declined("a median that the original may count by histograms, or warn of")
    return ndimage.median_filter(image, None, cells, out, mode, cval)
