"""Labelling a tiny mask pixel by pixel, which takes less time than listing its runs would."""

import numpy as np

from gpumorph import caches
from gpumorph.backend.cpu.kernel import Kernel
from gpumorph.backend.cpu.native.declaration import SHAPE, ReadOnly
from gpumorph.planning.objects.step import Objects

_MAX_RANK = 3

_LABEL = Kernel(
    "objects.crops.label",
    "in",  # image: whose non-zero pixels make up the objects
    SHAPE,  # shape: of the image
    ReadOnly(np.int64),  # earlier: from `earlier_neighbours`
    np.int32,  # labels: gets the objects' numbers
)


@caches.bounded(maxsize=64)
def earlier_neighbours(step: Objects) -> np.ndarray | None:
    """Return the offsets along three axes of the neighbours that come earlier in C order.

    Return None if the kernel cannot serve the step.
    """
    count, rank = step.offsets.shape
    numbers_a_mask = step.operation == "label" and step.members == "nonzero"
    if not numbers_a_mask or step.batch or step.dtype != np.int32 or rank > _MAX_RANK:
        return None
    if step.wraps:
        return None
    earlier = step.offsets[: count // 2]
    missing_axes = _MAX_RANK - rank
    return np.ascontiguousarray(np.pad(earlier, [(0, 0), (missing_axes, 0)]))


def label(
    image: np.ndarray, earlier: np.ndarray, out: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray]:
    """Return the labels of an image of bool or integers, and their count."""
    labels = np.empty(image.shape, np.int32) if out is None else out
    count = _LABEL.compiled(image.itemsize)(image, image, earlier, labels)
    return labels, np.array(count, np.int64)
