"""The range of a float16 image, by its bits. NumPy is fast enough for the other dtypes."""

from typing import Any

import numpy as np

from gpumorph.backend.keys import Codec
from gpumorph.backend.reference.geodesic import contrast
from gpumorph.planning.geodesic.steps import Contrast

_HALF = np.dtype(np.float16)
_MAGNITUDE = 0x7FFF


def run(step: Contrast, operands: list[np.ndarray], out: np.ndarray | None) -> np.ndarray:
    marks, image = operands
    if image.dtype != _HALF:
        return contrast.run(step, operands, out)
    ordered = _unfolded(image.view(np.int16))
    extremes = []
    for high in (False, True):
        _, flip, rotate = Codec.of(_HALF, high, omit_nan=True)
        key = ((ordered ^ flip) + rotate).min(step.axes, keepdims=True)
        extremes.append(_unfolded((key - rotate) ^ flip).view(_HALF))
    return marks & contrast.spans(extremes[0], extremes[1], step.h)


def _unfolded(bits: Any) -> Any:
    """Put the bits in the order of their values, or undo that."""
    return bits ^ (bits >> 15 & _MAGNITUDE)
