"""Filtering a mask by a ball or a diamond, as a threshold on its distances."""

import numpy as np

from gpumorph.backend.reference.distance import transform
from gpumorph.backend.shared import filters
from gpumorph.planning.filters.step import Filter


def apply(step: Filter, image: np.ndarray) -> np.ndarray:
    ball = step.distance
    assert ball is not None
    return filters.by_distance(step, image, lambda mask: transform.run(ball, [mask], None))
