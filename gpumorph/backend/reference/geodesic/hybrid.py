"""Vincent's hybrid reconstruction: one sweep each way, and then the queue."""

import numpy as np

from gpumorph.backend.reference.filters.frontier import GrowingImage
from gpumorph.backend.reference.geodesic import queue, sequential
from gpumorph.planning.geodesic.steps import Reconstruct


def run(step: Reconstruct, operands: list[np.ndarray], out: np.ndarray | None) -> np.ndarray:
    growing = GrowingImage(step, *operands)
    sequential.raster_pair(growing)
    return queue.settled(growing)
