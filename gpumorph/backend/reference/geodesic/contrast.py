"""Whether an image's range is at least h, exactly."""

from typing import Any

import numpy as np

from gpumorph.backend.reference.pointwise import raised
from gpumorph.planning.geodesic.steps import Contrast


def spans(low: np.ndarray, high: np.ndarray, h: Any) -> np.ndarray:
    """Tell where `high` is at least h above `low`."""
    if low.dtype.kind == "f":
        return (high > low) & (high >= raised(np.ascontiguousarray(low), h))
    return high.astype(object) - low.astype(object) >= h


def run(step: Contrast, operands: list[np.ndarray], out: np.ndarray | None) -> np.ndarray:
    marks, image = operands
    low, high = (extreme.reduce(image, step.axes, keepdims=True) for extreme in (np.fmin, np.fmax))
    return marks & spans(low, high, step.h)
