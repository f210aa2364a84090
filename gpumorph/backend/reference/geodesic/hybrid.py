"""Vincent's hybrid reconstruction: one sweep each way, and then the queue."""

import numpy as np

from gpumorph.backend.reference.filters.frontier import Field
from gpumorph.backend.reference.geodesic import queue, sequential
from gpumorph.planning.geodesic.steps import Reconstruct


def run(step: Reconstruct, operands: list[np.ndarray], out: np.ndarray | None) -> np.ndarray:
    field = Field(step, *operands)
    sequential.raster_pair(field)
    return queue.settled(field)
