"""Vincent's reconstruction by a queue, composed of Barrera and Hirata's elementary steps."""

import numpy as np

from gpumorph.backend.reference.filters.frontier import GrowingImage
from gpumorph.planning.geodesic.steps import Reconstruct


def run(step: Reconstruct, operands: list[np.ndarray], out: np.ndarray | None) -> np.ndarray:
    return settled(GrowingImage(step, *operands))


def settled(growing: GrowingImage) -> np.ndarray:
    """Dilate under the mask until the frontier is empty, and return the result."""
    frontier = growing.frontier()
    while frontier.size:
        frontier = growing.conditional_dilate(frontier)
    return growing.result()
