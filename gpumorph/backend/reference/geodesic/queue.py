"""Vincent's reconstruction by a queue, composed of Barrera and Hirata's elementary steps."""

import numpy as np

from gpumorph.backend.reference.filters.frontier import Field
from gpumorph.planning.geodesic.steps import Reconstruct


def run(step: Reconstruct, operands: list[np.ndarray], out: np.ndarray | None) -> np.ndarray:
    return settled(Field(step, *operands))


def settled(field: Field) -> np.ndarray:
    """Dilate under the mask until the frontier is empty, and return the result."""
    frontier = field.frontier()
    while frontier.size:
        frontier = field.conditional_dilate(frontier)
    return field.result()
