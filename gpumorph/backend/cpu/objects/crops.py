"""Labelling a tiny mask pixel by pixel, which is over before its runs could be listed."""

import functools

import numpy as np

from gpumorph.backend.cpu.kernel import Kernel
from gpumorph.backend.cpu.native.declaration import SHAPE, ReadOnly
from gpumorph.footprints.footprint import Footprint

_LABEL = Kernel("objects.crops.label", "in", SHAPE, ReadOnly(np.int64), np.int32)


def label(image: np.ndarray, near: Footprint) -> tuple[np.ndarray, int]:
    """The image has bool or integers on up to three axes, and `near` is symmetric."""
    image, labels = image if image.flags.carray else image.copy(), np.empty(image.shape, np.int32)
    return labels, _LABEL.compiled(image.itemsize)(image, image, _earlier(near), labels)


@functools.lru_cache(maxsize=64)
def _earlier(near: Footprint) -> np.ndarray:
    offsets = np.argwhere(np.asarray(near)) - near.origin
    return np.ascontiguousarray(np.pad(offsets[: len(offsets) // 2], [(0, 0), (3 - near.ndim, 0)]))
