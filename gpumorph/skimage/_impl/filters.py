"""scikit-image's erosions and dilations, and what is composed of them."""

import math
import operator
from typing import Any, Literal, NamedTuple, TypeAlias, get_args

import numpy as np

from gpumorph import arrays, libraries, settings
from gpumorph.calls.function import Translation
from gpumorph.dropins import layouts
from gpumorph.dropins.declining import Declined
from gpumorph.dropins.devices import where_it_lives
from gpumorph.dropins.records import Condition, Difference, Given
from gpumorph.footprints.convert import as_footprint
from gpumorph.hints import ArrayT, Image
from gpumorph.libraries.interface import Guest
from gpumorph.ndimage import differences as of_scipy
from gpumorph.ndimage.binary import (
    CLOSING,
    DILATION,
    EROSION,
    OPENING,
    BinaryCall,
    Turns,
    generate_binary_structure,
)
from gpumorph.ndimage.conventions import Call, DropIn, DropInOfMasks
from gpumorph.ndimage.distance import distance_transform_edt
from gpumorph.ndimage.grey import tophat
from gpumorph.ndimage.repeating import repeated
from gpumorph.ndimage.windows import GreyCall
from gpumorph.operators import distance
from gpumorph.planning.pointwise import nonzero
from gpumorph.planning.recipe import Value
from gpumorph.skimage._impl import differences
from gpumorph.skimage._impl.conventions import deprecated, into, read
from gpumorph.skimage._impl.footprints import is_sequence, mirror_footprint, pad_footprint

BinaryMode: TypeAlias = Literal["max", "min", "ignore"]
Mode: TypeAlias = Literal["reflect", "constant", "nearest", "mirror", "wrap", BinaryMode]
Parts = tuple[tuple[np.ndarray, int], ...]  # a footprint, as pairs of an array and its repeats


def _has_a_long_border(given: Given) -> bool:
    dtype = given.image.dtype
    return dtype.kind in "iu" and dtype.itemsize == 8 and given["mode"] in get_args(BinaryMode)


_GREY = differences.MORPHOLOGY.but(layout=layouts.like_the_image).also(
    Condition(
        "the default footprint or a sequence, whose filters are counted by themselves",
        lambda given: type(given["footprint"]) is not np.ndarray,
    ),
    *of_scipy.OF_WINDOWS,
    Difference(
        '64-bit integers under the modes "ignore", "max" and "min"',
        theirs="The value beyond the border passes through a double, and may wrap round",
        ours="It is the dtype's greatest or least",
        example="dilation(np.int64([1, 2, 3]), mode='max')",
        applies=_has_a_long_border,
    ),
)
_COMPOSED = differences.MORPHOLOGY.but(never_taken=differences.IN_PARTS)


def _is_just_short(radius: float) -> bool:
    """Tell whether a radius falls short of a distance on the unit grid by no more than rounding."""
    return math.isfinite(radius) and radius < math.sqrt(round(radius**2)) < radius * (1 + 1e-9)


_AT_THE_RADIUS = Difference(
    "a pixel whose distance is the radius, but for rounding",
    theirs="The last bit of the distance decides",
    ours="It lies within the radius",
    example="isotropic_dilation(np.arange(9) == 0, 0.3, spacing=0.1)",
    applies=None,
)
_NO_EDGE = Difference(
    "an isotropic operator on a mask that is all set or all clear",
    theirs="Measures from a point outside the image",
    ours="Nothing changes",
    example="isotropic_erosion(np.ones(5, bool), 2)",
    applies=lambda given: given.image.all() or not given.image.any(),
)
_ISOTROPIC = differences.MORPHOLOGY.also(
    Condition(
        "a spacing, with which the distances are counted by themselves",
        lambda given: given["spacing"] is not None,
    ),
    Condition(
        "a radius that is no finite number",
        lambda given: np.ndim(given["radius"]) or not np.isfinite(given["radius"]),
    ),
    _AT_THE_RADIUS,
    _NO_EDGE,
)


class _OfValues(DropIn):
    package = "skimage.morphology"

    def borrow(self, name: str, value: Any, written: bool, alone: bool) -> Guest:
        is_subclass = isinstance(value, np.ndarray) and type(value) is not np.ndarray
        if is_subclass and np.ma.isMaskedArray(value):
            raise Declined("a masked array, whose mask the result must have")
        return super().borrow(name, value, written, alone)


def drop_in(translate: Translation) -> Translation:
    return _OfValues(translate, ("image",), ("out",)).public()


def drop_in_of_masks(translate: Translation) -> Translation:
    return DropInOfMasks(translate, ("image",), ("out",)).public()


@_GREY
@drop_in
def erosion(
    image: Image[ArrayT],
    footprint: Any = None,
    out: Any = None,
    *,
    mode: Mode = "reflect",
    cval: float = 0.0,
) -> ArrayT:
    """Erode, as ``skimage.morphology.erosion``.

    Examples
    --------
    >>> morphology.erosion(np.array([3, 1, 4, 9, 5]))
    array([1, 1, 1, 4, 5])
    """
    return _grey(EROSION, image, footprint, out, mode, cval)


@_GREY
@drop_in
def dilation(
    image: Image[ArrayT],
    footprint: Any = None,
    out: Any = None,
    *,
    mode: Mode = "reflect",
    cval: float = 0.0,
) -> ArrayT:
    """Dilate, as ``skimage.morphology.dilation``.

    Examples
    --------
    >>> morphology.dilation(np.array([3, 1, 4, 9, 5]))
    array([3, 4, 9, 9, 9])
    """
    return _grey(DILATION, image, footprint, out, mode, cval)


@_GREY
@drop_in
def opening(
    image: Image[ArrayT],
    footprint: Any = None,
    out: Any = None,
    *,
    mode: Mode = "reflect",
    cval: float = 0.0,
) -> ArrayT:
    """Erode and then dilate, as ``skimage.morphology.opening``.

    Examples
    --------
    >>> morphology.opening(np.array([3, 1, 4, 9, 5]))
    array([1, 1, 4, 5, 5])
    """
    return _grey(OPENING, image, footprint, out, mode, cval)


@_GREY
@drop_in
def closing(
    image: Image[ArrayT],
    footprint: Any = None,
    out: Any = None,
    *,
    mode: Mode = "reflect",
    cval: float = 0.0,
) -> ArrayT:
    """Dilate and then erode, as ``skimage.morphology.closing``.

    Examples
    --------
    >>> morphology.closing(np.array([3, 1, 4, 9, 5]))
    array([3, 3, 4, 9, 9])
    """
    return _grey(CLOSING, image, footprint, out, mode, cval)


@_GREY
@drop_in
def white_tophat(
    image: Image[ArrayT],
    footprint: Any = None,
    out: Any = None,
    *,
    mode: Mode = "reflect",
    cval: float = 0.0,
) -> ArrayT:
    """Subtract the opening from the image, as ``skimage.morphology.white_tophat``.

    Examples
    --------
    >>> morphology.white_tophat(np.array([3, 1, 4, 9, 5]))
    array([2, 0, 0, 4, 0])
    """
    return _grey(OPENING, image, footprint, out, mode, cval, is_tophat=True)


@_GREY
@drop_in
def black_tophat(
    image: Image[ArrayT],
    footprint: Any = None,
    out: Any = None,
    *,
    mode: Mode = "reflect",
    cval: float = 0.0,
) -> ArrayT:
    """Subtract the image from its closing, as ``skimage.morphology.black_tophat``.

    Examples
    --------
    >>> morphology.black_tophat(np.array([3, 1, 4, 9, 5]))
    array([0, 2, 0, 0, 4])
    """
    return _grey(CLOSING, image, footprint, out, mode, cval, is_tophat=True)


@_COMPOSED
@deprecated("0.26", "0.28", "erosion")
@drop_in_of_masks
def binary_erosion(
    image: Image[ArrayT], footprint: Any = None, out: Any = None, *, mode: BinaryMode = "ignore"
) -> ArrayT:
    """Take the erosion of a mask, as ``skimage.morphology.binary_erosion``."""
    return _binary(EROSION, image, footprint, out, mode)


@_COMPOSED
@deprecated("0.26", "0.28", "dilation")
@drop_in_of_masks
def binary_dilation(
    image: Image[ArrayT], footprint: Any = None, out: Any = None, *, mode: BinaryMode = "ignore"
) -> ArrayT:
    """Take the dilation of a mask, as ``skimage.morphology.binary_dilation``."""
    return _binary(DILATION, image, footprint, out, mode)


@_COMPOSED
@deprecated("0.26", "0.28", "opening")
@drop_in_of_masks
def binary_opening(
    image: Image[ArrayT], footprint: Any = None, out: Any = None, *, mode: BinaryMode = "ignore"
) -> ArrayT:
    """Take the opening of a mask, as ``skimage.morphology.binary_opening``."""
    return _binary(OPENING, image, footprint, out, mode)


@_COMPOSED
@deprecated("0.26", "0.28", "closing")
@drop_in_of_masks
def binary_closing(
    image: Image[ArrayT], footprint: Any = None, out: Any = None, *, mode: BinaryMode = "ignore"
) -> ArrayT:
    """Take the closing of a mask, as ``skimage.morphology.binary_closing``."""
    return _binary(CLOSING, image, footprint, out, mode)


@_ISOTROPIC
@where_it_lives()
def isotropic_erosion(
    image: Image[ArrayT], radius: float, out: Any = None, spacing: Any = None
) -> ArrayT:
    """Erode a mask by a radius, as ``skimage.morphology.isotropic_erosion``.

    Examples
    --------
    >>> morphology.isotropic_erosion(np.array([0, 1, 1, 1]), 1).astype(int)
    array([0, 0, 1, 1])
    """
    return _isotropic(EROSION, image, radius, out, spacing)


@_ISOTROPIC
@where_it_lives()
def isotropic_dilation(
    image: Image[ArrayT], radius: float, out: Any = None, spacing: Any = None
) -> ArrayT:
    """Dilate a mask by a radius, as ``skimage.morphology.isotropic_dilation``.

    Examples
    --------
    >>> morphology.isotropic_dilation(np.array([1, 0, 0, 0]), 1).astype(int)
    array([1, 1, 0, 0])
    """
    return _isotropic(DILATION, image, radius, out, spacing)


@_COMPOSED.also(_AT_THE_RADIUS, _NO_EDGE)
@where_it_lives()
def isotropic_opening(
    image: Image[ArrayT], radius: float, out: Any = None, spacing: Any = None
) -> ArrayT:
    """Open a mask by a radius, as ``skimage.morphology.isotropic_opening``.

    Examples
    --------
    >>> morphology.isotropic_opening(np.array([0, 1, 0, 1, 1]), 1).astype(int)
    array([0, 0, 0, 1, 1])
    """
    return _isotropic(OPENING, image, radius, out, spacing)


@_COMPOSED.also(_AT_THE_RADIUS, _NO_EDGE)
@where_it_lives()
def isotropic_closing(
    image: Image[ArrayT], radius: float, out: Any = None, spacing: Any = None
) -> ArrayT:
    """Close a mask by a radius, as ``skimage.morphology.isotropic_closing``.

    Examples
    --------
    >>> morphology.isotropic_closing(np.array([1, 0, 1, 0, 0]), 1).astype(int)
    array([1, 1, 1, 0, 0])
    """
    return _isotropic(CLOSING, image, radius, out, spacing)


def _parts(footprint: Any, rank: int, pad_end: bool) -> Parts:
    """Return a footprint as a sequence on the host, with odd sides."""
    if footprint is None:
        footprint = generate_binary_structure(rank, 1)
    pairs = footprint if is_sequence(footprint) else [(footprint, 1)]
    on_host = [(libraries.to_host("footprint", part), count) for part, count in pairs]
    return pad_footprint(on_host, pad_end=pad_end)


class _Turn(NamedTuple):
    """An erosion or a dilation by one part of a footprint."""

    call: GreyCall
    dilate: bool
    repeats: int


def _grey(
    dilations: Turns,
    image: Any,
    footprint: Any,
    out: Any,
    mode: str,
    cval: float,
    is_tophat: bool = False,
) -> Any:
    """Return the job that dilates or erodes, as each of `dilations` says."""
    if mode not in get_args(Mode):
        raise ValueError(f"unsupported mode, got {mode!r}")
    call = Call(image, out)
    rank = call.image.ndim
    (first, first_repeats), *others = _parts(footprint, rank, pad_end=False)
    # scikit-image applies the first part once even if that has no repeats.
    parts = ((first, max(first_repeats, 1)), *others)
    # Where the border mirrors the image as each part mirrors itself, one pass by the sum of the
    # parts gives the same result.
    has_several_passes = bool(others) or first_repeats > 1
    if mode in ("reflect", "mirror") and has_several_passes and _are_symmetric(parts):
        parts = ((np.asarray(as_footprint(parts, rank)), 1),)

    turns = []
    for dilate in dilations:
        border = _border(mode, cval, call.image.dtype, dilate)
        for part, repeats in parts:
            if repeats > 0:
                grey = GreyCall(image, None, part, None, out, *border, 0, None, mirror=False)
                turns.append(_Turn(grey, dilate, int(repeats)))
        parts = mirror_footprint(parts)

    def recipe(source: Value) -> Value:
        *earlier, final = turns
        smooth = source
        for turn in earlier:
            smooth = turn.call.filtered(smooth, turn.dilate, times=turn.repeats)
        if final.repeats > 1:  # Only the very last pass has the output's dtype.
            smooth = final.call.filtered(smooth, final.dilate, times=final.repeats - 1)
        smooth = final.call.filtered(smooth, final.dilate, last=True)
        return tophat(source, smooth, white=final.dilate) if is_tophat else smooth

    return call.job(recipe, [each for turn in turns for each in turn.call.footprints])


def _border(mode: str, cval: float, dtype: np.dtype, dilate: bool) -> tuple[str, float]:
    """Return SciPy's mode and cval for one of scikit-image's modes."""
    least, greatest = arrays.limits(dtype)
    if mode == "min" or (mode == "ignore" and dilate):
        return "constant", least
    if mode in ("max", "ignore"):
        return "constant", greatest
    return mode, cval


def _are_symmetric(parts: Parts) -> bool:
    return all(
        (part == np.flip(part, axis)).all() for part, _ in parts for axis in range(part.ndim)
    )


def _binary(dilations: Turns, image: Any, footprint: Any, out: Any, mode: str) -> Any:
    if mode not in get_args(BinaryMode):
        raise ValueError(f"unsupported mode, got {mode!r}")
    call = BinaryCall(image, out)
    turns = [
        (dilate, call.footprint(part, 0, dilate), operator.index(count))
        for dilate in dilations
        for part, count in _parts(footprint, call.ndim, pad_end=True)
    ]

    def recipe(source: Value) -> Value:
        mask = nonzero(source)
        for dilate, part, count in turns:
            border = mode == "max" or (mode == "ignore" and not dilate)
            mask = repeated(mask, part, dilate, border, count)
        return mask

    return call.job(recipe, [part for _, part, _ in turns])


def _isotropic(dilations: Turns, image: Any, radius: float, out: Any, spacing: Any) -> Any:
    xp, image = read(image)
    options = {} if spacing is None else {"sampling": np.abs(spacing).tolist()}
    if radius < 0:  # No distance is that short.
        return into(out, xp.full(image.shape, not dilations[-1]))
    may_round = spacing is not None or _is_just_short(float(radius))
    for dilate in dilations:
        if may_round and settings.wants_original_ties():
            distances = distance_transform_edt(xp.logical_not(image) if dilate else image, spacing)
            compare = xp.less_equal if dilate else xp.greater
            image = compare(distances, radius)
        else:
            operate = distance.isotropic_dilate if dilate else distance.isotropic_erode
            image = operate(image, radius, **options)
    return into(out, image)
