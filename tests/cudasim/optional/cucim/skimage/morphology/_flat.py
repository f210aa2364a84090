"""The grey and binary operators."""

import functools
import warnings

import cupy
import numpy as np
from cupyx import _host
from cupyx.scipy.ndimage._filters import extreme
from cupyx.scipy.ndimage._morphology import difference
from scipy import ndimage
from skimage import morphology


def _with_a_footprint(function):
    """As in cuCIM, a decorator puts the cross in the place of None."""

    @functools.wraps(function)
    def run(image, footprint=None, *args, **kwargs):
        if footprint is None:
            footprint = cupy.asarray(ndimage.generate_binary_structure(image.ndim, 1))
        return function(image, *args, footprint=footprint, **kwargs)

    return run


def _sequence(footprint):
    if isinstance(footprint, np.ndarray):
        raise ValueError("the footprint must be on the device")
    is_one = isinstance(footprint, cupy.ndarray) or isinstance(footprint[0], int)
    pairs = [(footprint, 1)] if is_one else footprint
    return [(np.ones(part) if type(part) is tuple else part.get(), count) for part, count in pairs]


def _filtered(dilate, mirror, image, footprint, out, mode, cval):
    if mode in ("ignore", "max", "min"):
        limits = np.iinfo(image.dtype) if image.dtype.kind in "iu" else None
        least, greatest = (limits.min, limits.max) if limits else (-np.inf, np.inf)
        least, greatest = (0, 1) if image.dtype == bool else (least, greatest)
        cval = least if mode == "min" or (mode == "ignore" and dilate) else greatest
        mode = "constant"
    function = ndimage.maximum_filter if dilate else ndimage.minimum_filter
    for part, count in morphology.pad_footprint(_sequence(footprint), pad_end=False):
        cells = np.flip(part) if mirror else part
        for _ in range(count):
            image = extreme(function, dilate, image, None, footprint=cells, mode=mode, cval=cval)
    return _host.up(image.get(), out)


def _binary(name, image, footprint, out, mode):
    mask = _host.pixels(image) != 0
    with warnings.catch_warnings(action="ignore"):  # scikit-image has deprecated these.
        found = _host.call(getattr(morphology, name), mask, _sequence(footprint), mode=mode)
    return _host.up(found, out)


@_with_a_footprint
def erosion(image, footprint=None, out=None, *, mode="reflect", cval=0.0):
    return _filtered(False, False, image, footprint, out, mode, cval)


@_with_a_footprint
def dilation(image, footprint=None, out=None, *, mode="reflect", cval=0.0):
    return _filtered(True, False, image, footprint, out, mode, cval)


@_with_a_footprint
def opening(image, footprint=None, out=None, *, mode="reflect", cval=0.0):
    eroded = _filtered(False, False, image, footprint, None, mode, cval)
    return _filtered(True, True, eroded, footprint, out, mode, cval)


@_with_a_footprint
def closing(image, footprint=None, out=None, *, mode="reflect", cval=0.0):
    dilated = _filtered(True, False, image, footprint, None, mode, cval)
    return _filtered(False, True, dilated, footprint, out, mode, cval)


@_with_a_footprint
def white_tophat(image, footprint=None, out=None, *, mode="reflect", cval=0.0):
    opened = opening(image, footprint, mode=mode, cval=cval)
    return difference(image, opened, out if out is image else opened)


@_with_a_footprint
def black_tophat(image, footprint=None, out=None, *, mode="reflect", cval=0.0):
    closed = closing(image, footprint, mode=mode, cval=cval)
    return difference(closed, image, closed if out is None else out)


@_with_a_footprint
def binary_erosion(image, footprint=None, out=None, *, mode="ignore"):
    return _binary("binary_erosion", image, footprint, out, mode)


@_with_a_footprint
def binary_dilation(image, footprint=None, out=None, *, mode="ignore"):
    return _binary("binary_dilation", image, footprint, out, mode)


@_with_a_footprint
def binary_opening(image, footprint=None, out=None, *, mode="ignore"):
    return _binary("binary_opening", image, footprint, out, mode)


@_with_a_footprint
def binary_closing(image, footprint=None, out=None, *, mode="ignore"):
    return _binary("binary_closing", image, footprint, out, mode)
