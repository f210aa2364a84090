"""The marker of a reconstruction from the border."""

import itertools
from typing import Any

import numpy as np

from gpumorph.backend.cpu import threads
from gpumorph.planning.geodesic.steps import Rim


def run(step: Rim, operands: list[np.ndarray], out: np.ndarray | None) -> np.ndarray:
    image = operands[0]
    marker = np.empty(operands[0].shape, step.dtype)
    threads.in_parts(lambda part: part.fill(step.inside), marker.reshape(-1))
    for axis, end in itertools.product(step.axes, (0, -1)):
        face: Any = (slice(None),) * axis + (end, ...)
        marker[face] = image[face]
    return marker
