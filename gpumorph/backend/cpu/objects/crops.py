"""Labelling a tiny mask pixel by pixel, which is over before its runs could be listed."""

import functools

import numpy as np

from gpumorph.backend.cpu.kernel import Kernel
from gpumorph.backend.cpu.native.declaration import SHAPE, ReadOnly
from gpumorph.planning.objects.step import Objects

MAX_PIXELS = 2**11
_MAX_RANK = 3

_LABEL = Kernel("objects.crops.label", "in", SHAPE, ReadOnly(np.int64), np.int32)


@functools.lru_cache(maxsize=64)
def earlier_neighbours(step: Objects) -> np.ndarray | None:
    """Return their offsets along three axes, or None if the kernel cannot serve the step."""
    count, rank = step.offsets.shape
    numbers_a_mask = step.operation == "label" and step.members == "nonzero"
    if not numbers_a_mask or step.batch or step.dtype != np.int32 or rank > _MAX_RANK:
        return None
    return np.ascontiguousarray(np.pad(step.offsets[: count // 2], [(0, 0), (_MAX_RANK - rank, 0)]))


def label(
    image: np.ndarray, earlier: np.ndarray, out: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray]:
    """Return the labels of an image of bool or integers, and their count."""
    labels = np.empty(image.shape, np.int32) if out is None else out
    count = _LABEL.compiled(image.itemsize)(image, image, earlier, labels)
    return labels, np.array(count, np.int64)
