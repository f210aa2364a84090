"""Vincent's hybrid reconstruction: sweeps while they change much, and then the queue."""

import numpy as np

from gpumorph.backend.cpu.geodesic import queue, sequential
from gpumorph.backend.cpu.geodesic.bands import Band
from gpumorph.backend.cpu.padded import Field
from gpumorph.planning.geodesic.steps import Reconstruct

# A sweep is so much cheaper per pixel than the queue that it pays while this share changes.
_WORTHWHILE_CHANGE, _MAX_PAIRS = 1 / 100, 12


def run(step: Reconstruct, operands: list[np.ndarray], out: np.ndarray | None) -> np.ndarray:
    return queue.run(step, operands, out, before=_sweep)


def _sweep(field: Field, band: Band) -> None:
    worthwhile = _WORTHWHILE_CHANGE * (band[1] - band[0]) * field.keys.itemsize
    for _ in range(_MAX_PAIRS):
        if sequential.sweep_pair(field, band) < worthwhile:
            break
