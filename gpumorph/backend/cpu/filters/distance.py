"""Filtering a mask by a ball or a diamond, as a threshold on its distance transform."""

import numpy as np

from gpumorph.backend.cpu.distance import transform
from gpumorph.backend.shared import filters
from gpumorph.planning.filters.step import Filter


def apply(step: Filter, image: np.ndarray, out: np.ndarray) -> np.ndarray:
    """Return the filtered mask in an array of its own. `out` is not used."""
    ball = step.distance
    assert ball is not None
    found = filters.by_distance(step, image, lambda mask: transform.run(ball, [mask], None))
    return np.ascontiguousarray(found)
