"""scikit-image's pictures of labels: laid over a grey image, or in their mean colours."""

import itertools
from types import ModuleType
from typing import Any

import numpy as np

from gpumorph import arrays, handover
from gpumorph.arrays import Array
from gpumorph.dropins import conditions
from gpumorph.dropins.declining import Declined, or_the_original
from gpumorph.dropins.devices import where_it_lives
from gpumorph.operators.labels import map_labels
from gpumorph.skimage._impl import differences
from gpumorph.skimage._impl.conventions import read
from gpumorph.skimage._impl.device_tables import host_table
from gpumorph.skimage._impl.mapping import distinct

_PACKAGE = "skimage.color"
_CHANNELS = 3
_AT_ONCE = 2**14  # pixels that are blended at a time, so that they stay in the cache
_GREATEST_FLOAT_LABEL = 2**23  # A float32 holds the difference of two such labels exactly.
_IMAGE_DTYPES = (bool, np.uint8, np.uint16, np.float32, np.float64)
_DEFAULT_COLOURS = (
    *("red", "blue", "yellow", "magenta", "green"),
    *("indigo", "darkorange", "cyan", "pink", "yellowgreen"),
)


@differences.in_package("color").but(least_pixels=2**12)
@or_the_original(_PACKAGE)
@where_it_lives()
def label2rgb(
    label: Any,
    image: Any = None,
    colors: Any = None,
    alpha: float = 0.3,
    bg_label: int = 0,
    bg_color: Any = (0, 0, 0),
    image_alpha: float = 1,
    kind: str = "overlay",
    *,
    saturation: float = 0,
    channel_axis: int = -1,
) -> Any:
    """Paint each label in a colour, as ``skimage.color.label2rgb``.

    The names of colours are scikit-image's, so for those it must be installed.

    Examples
    --------
    >>> color.label2rgb(np.array([0, 9, 4]), colors=[(1, 0, 0), (0, 0.5, 1)])
    array([[0. , 0. , 0. ],
           [0. , 0.5, 1. ],
           [1. , 0. , 0. ]])
    """
    if kind not in ("overlay", "avg") or channel_axis != -1:
        raise Declined("a picture of an unknown kind, or whose channels do not come last")
    label = _as_integers(label, bg_label)
    if image is not None and arrays.on_device(image) != arrays.on_device(label):
        raise Declined("labels and an image of which only one is on a GPU")
    if kind == "avg":
        return _in_mean_colours(label, image, bg_label, bg_color)

    if not all(isinstance(each, int | float) for each in (alpha, image_alpha, saturation)):
        raise Declined("an opacity or a saturation that is no plain number")
    if image is not None:
        _check_image(image, label, saturation)
    if not 0 <= saturation <= 1:
        raise Declined("the original warns of these arguments")

    present = distinct(label)
    _check_background(present, bg_label, shows_through=bg_color is None)
    foreground = present[present != bg_label]
    palette = _palette(colors, bg_color, len(foreground))
    # Entry 0 of the palette is the background's, and the labels take the others in turn.
    turns = 1 + np.arange(len(foreground)) % max(len(palette) - 1, 1)
    entries = map_labels(
        label, foreground, turns.astype(np.min_scalar_type(len(palette))), default=0
    )

    if image is None:
        return arrays.beside(palette.astype(np.float64), entries).take(entries, axis=0)
    blend = _blended_on_the_device if arrays.on_device(image) else _blended
    return blend(entries, palette * alpha, image, alpha, image_alpha, bg_color is None)


def _has_axes_in_c_order(array: Any) -> bool:
    """A crop has them too. From any other array, the original's picture gets another layout.

    On a GPU, no layout is promised.
    """
    if arrays.on_device(array):
        has_pixels = array.size > 0 and 0 < array.ndim <= arrays.MAX_RANK
        return has_pixels and (array.dtype.kind in "biu" or array.dtype in _IMAGE_DTYPES)
    if not (conditions.is_plain(array) and array.dtype.isnative):
        return False
    axes = zip(array.strides, array.shape, strict=True)
    steps = [abs(stride) for stride, length in axes if length > 1]
    return all(outer > inner for outer, inner in itertools.pairwise([*steps, 0]))


def _as_integers(labels: Any, background: Any) -> Array:
    """Return the labels as integers in C order. They may be a mask, or whole floats."""
    if not _has_axes_in_c_order(labels):
        raise Declined("labels that are no NumPy array of numbers, or whose axes are transposed")
    if not conditions.is_integer(background):
        raise Declined("a background label that is no integer")
    xp, _ = read(labels)
    if labels.dtype.kind in "iu":
        return xp.ascontiguousarray(labels)
    if labels.dtype.kind == "b":
        if background > 0:
            raise Declined("a mask with a positive background label, which the original may refuse")
        return xp.ascontiguousarray(labels.view(np.uint8) != 0).view(np.int8)

    extremes = float(labels.min()), float(labels.max()), int(background)
    if all(abs(each) <= _GREATEST_FLOAT_LABEL for each in extremes):
        integers = labels.astype(np.int32, order="C")
        if xp.array_equal(integers, labels):
            return integers
    raise Declined("labels of floats that are very large, or are not whole numbers")


def _in_mean_colours(labels: Array, image: Any, background: int, background_colour: Any) -> Array:
    """Paint each label in the mean of its pixels."""
    if not _has_axes_in_c_order(image):
        raise Declined("an image of an unusual dtype, or whose axes are transposed")
    if image.shape not in (labels.shape, (*labels.shape, _CHANNELS)):
        raise Declined("an image of another shape than the labels")
    if np.shape(background_colour) not in ((), (_CHANNELS,)):
        raise Declined("colours of an unusual shape or dtype")

    present = distinct(labels)
    rows = np.arange(len(present), dtype=np.min_scalar_type(len(present)))
    entries = map_labels(labels, present, rows, default=0)
    palette = np.empty((len(present), _CHANNELS), image.dtype)
    if arrays.on_device(image):
        means = host_table(entries + 1, image, ("mean",))["mean"]  # A table has no row for 0.
        palette[...] = means.reshape(len(present), -1)
        if background in present:
            palette[present == background] = background_colour
        return arrays.to_device(palette).take(entries, axis=0)

    # NumPy gets a label's pixels in the order in which scikit-image gives them, so it rounds alike.
    pixels = image.reshape(labels.size, *image.shape[labels.ndim :])
    by_label = pixels.take(np.argsort(entries, axis=None, kind="stable"), axis=0)
    groups = np.split(by_label, np.bincount(entries.reshape(-1)).cumsum()[:-1])
    for row, (label, group) in enumerate(zip(present.tolist(), groups, strict=True)):
        palette[row : row + 1] = background_colour if label == background else group.mean(axis=0)
    return palette.take(entries, axis=0)


def _check_image(image: Any, labels: Array, saturation: float) -> None:
    if not _has_axes_in_c_order(image) or image.dtype not in _IMAGE_DTYPES:
        raise Declined("an image of an unusual dtype, or whose axes are transposed")
    is_coloured = image.shape == (*labels.shape, _CHANNELS)
    if image.shape != labels.shape and (saturation or not is_coloured):
        raise Declined("an image that is to keep its colours, or has another shape")
    if image.dtype.kind == "f" and not (image.min() >= 0 and image.max() < np.inf):
        raise Declined("intensities that are negative or not finite")


def _check_background(present: np.ndarray, background: Any, shows_through: bool) -> None:
    """Decline the calls on which scikit-image's own numbering of the labels goes astray."""
    low, high = arrays.limits(present.dtype)
    if not low <= background <= high:
        raise Declined("a background label that the dtype cannot hold")
    lowest = min(int(present[0]), int(background))
    span = int(present[-1]) - lowest
    # It subtracts the lowest label, and then keeps its numbers in the narrowest dtype for the rest.
    count = len(present) - (background in present)
    overflows = span > high or count > np.iinfo(np.min_scalar_type(span)).max
    if overflows or (shows_through and background != lowest):
        raise Declined("a background label that is not the lowest, or labels that fill their dtype")


def _palette(colours: Any, background: Any, labels: int) -> np.ndarray:
    """Return a row for the background's colour, and for each colour that so many labels use."""
    if colours is None:
        colours = _DEFAULT_COLOURS
    if not isinstance(colours, list | tuple | np.ndarray) or not len(colours):
        raise Declined("colours that are no sequence")
    rows = []
    for colour in ((0, 0, 0) if background is None else background, *colours):
        named = (
            handover.theirs(_PACKAGE, "color_dict")[colour] if isinstance(colour, str) else colour
        )
        rows.append(np.array(named[:_CHANNELS]))
    palette = np.stack(rows[: labels + 1])
    if palette.shape[1:] != (_CHANNELS,) or palette.dtype not in (np.int64, np.float64):
        raise Declined("colours of an unusual shape or dtype")
    return palette


def _blended(
    entries: np.ndarray,
    weighted_palette: np.ndarray,
    image: np.ndarray,
    alpha: float,
    image_alpha: float,
    shows_through: bool,
) -> np.ndarray:
    """Add each pixel's colour to its weighted grey, with scikit-image's rounding at each step."""
    picture = np.empty((*entries.shape, _CHANNELS), np.float64)
    pixels = picture.reshape(-1, _CHANNELS)
    image = image.reshape(entries.size, -1)
    entries = entries.reshape(-1)
    by_channel = np.ascontiguousarray(weighted_palette.T, np.float64)

    for start in range(0, entries.size, _AT_ONCE):
        part = slice(start, start + _AT_ONCE)
        grey = _grey(np, image[part]) * image_alpha + (1 - image_alpha)
        weighted = grey * (1 - alpha)
        indices = entries[part].astype(np.intp)
        for channel, colours in enumerate(by_channel):
            np.add(colours.take(indices), weighted, out=pixels[part, channel])
            if shows_through:
                np.copyto(pixels[part, channel], grey, where=indices == 0)
    return picture


def _blended_on_the_device(
    entries: Array,
    weighted_palette: np.ndarray,
    image: Array,
    alpha: float,
    image_alpha: float,
    shows_through: bool,
) -> Array:
    """Do what `_blended` does, to all pixels at once."""
    xp, _ = read(image)
    grey = _grey(xp, image.reshape(entries.size, -1)) * image_alpha + (1 - image_alpha)
    grey = grey.reshape(*entries.shape, 1)
    picture = arrays.to_device(weighted_palette.astype(np.float64)).take(entries, axis=0)
    picture += grey * (1 - alpha)
    return xp.where(entries[..., None] == 0, grey, picture) if shows_through else picture


def _grey(xp: ModuleType, pixels: Array) -> Array:
    """Return floats from 0 to 1. With no saturation, a colour becomes its brightest channel."""
    grey = pixels[:, 0]
    for channel in range(1, pixels.shape[1]):
        grey = xp.maximum(grey, pixels[:, channel])
    if grey.dtype.kind == "u":
        return xp.multiply(grey, 1 / np.iinfo(grey.dtype).max, dtype=np.float64)
    return grey.astype(np.float64) if grey.dtype.kind == "b" else grey
