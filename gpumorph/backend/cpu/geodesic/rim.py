"""The marker of a reconstruction from the border."""

import itertools
from types import EllipsisType

import numpy as np

from gpumorph.backend.cpu import threads
from gpumorph.planning.geodesic.steps import Rim


def run(step: Rim, operands: list[np.ndarray], out: np.ndarray | None) -> np.ndarray:
    """Fill the marker on several threads, and then copy the image's faces into it."""
    image = operands[0]
    marker = np.empty(image.shape, step.dtype)
    threads.in_parts(lambda part: part.fill(step.inside), marker.reshape(-1))
    for axis, end in itertools.product(step.axes, (0, -1)):
        face: tuple[slice | int | EllipsisType, ...] = (slice(None),) * axis + (end, ...)
        marker[face] = image[face]
    return marker
