"""The flat operators with heights for each channel, written with PyTorch's `unfold`."""

import math

import numpy as np
import torch


def _windows(image, shape, origin, outside):
    """Return each pixel's window in C order, along a new last axis."""
    for axis, (side, before) in enumerate(zip(shape, origin, strict=True), start=2):
        later_axes = [0, 0] * (image.ndim - 1 - axis)
        padding = [*later_axes, before, side - 1 - before]
        image = torch.nn.functional.pad(image, padding, value=outside).unfold(axis, side, 1)
    return image.flatten(-len(shape))


def _for_each_pixel(heights, footprint):
    """Return heights that broadcast against the windows. A cell outside the mask cannot win."""
    heights = torch.where(torch.asarray(np.asarray(footprint)), heights, -math.inf)
    return heights.reshape(len(heights), *[1] * footprint.ndim, -1)


def erode(image, footprint, heights):
    windows = _windows(image, footprint.shape, footprint.origin, math.inf)
    return (windows - _for_each_pixel(heights, footprint)).min(-1).values


def dilate(image, footprint, heights):
    windows = _windows(image, footprint.shape, footprint.mirrored().origin, -math.inf)
    return (windows + _for_each_pixel(heights, footprint).flip(-1)).max(-1).values


def opening(image, *by):
    return dilate(erode(image, *by), *by)


def closing(image, *by):
    return erode(dilate(image, *by), *by)


def white_tophat(image, *by):
    return image - opening(image, *by)


def black_tophat(image, *by):
    return closing(image, *by) - image


def gradient(image, *by):
    return dilate(image, *by) - erode(image, *by)
