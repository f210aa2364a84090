"""Whether an image's range is at least h, exactly."""

import numpy as np

from gpumorph.backend.reference.pointwise import raised
from gpumorph.planning.geodesic.steps import Contrast


def spans(low: np.ndarray, high: np.ndarray, h: float) -> np.ndarray:
    """Tell where `high` is at least h above `low`."""
    if low.dtype.kind == "f":
        return (high > low) & (high >= raised(np.ascontiguousarray(low), h))
    # Python's integers cannot overflow, as a difference in the image's dtype could.
    return high.astype(object) - low.astype(object) >= h


def run(step: Contrast, operands: list[np.ndarray], out: np.ndarray | None) -> np.ndarray:
    marks, image = operands
    low = np.fmin.reduce(image, step.axes, keepdims=True)
    high = np.fmax.reduce(image, step.axes, keepdims=True)
    return marks & spans(low, high, step.h)
