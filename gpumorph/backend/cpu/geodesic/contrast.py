"""The range of a float16 image, by its bits. NumPy is fast enough for the other dtypes."""

import numpy as np

from gpumorph.backend.keys import Codec
from gpumorph.backend.reference.geodesic import contrast
from gpumorph.planning.geodesic.steps import Contrast

_HALF = np.dtype(np.float16)
_MAGNITUDE = 0x7FFF  # the bits of a float16 without its sign
_SIGN_BIT = 15


def run(step: Contrast, operands: list[np.ndarray], out: np.ndarray | None) -> np.ndarray:
    marks, image = operands
    if image.dtype != _HALF:
        return contrast.run(step, operands, out)

    # Each extreme is the least of the keys for its direction, in which a NaN never wins.
    ordered = _unfolded(image.view(np.int16))
    extremes = []
    for is_maximum in (False, True):
        _, flip, rotate = Codec.of(_HALF, is_maximum, omit_nan=True)
        keys = (ordered ^ flip) + rotate
        least = keys.min(step.axes, keepdims=True)
        extremes.append(_unfolded((least - rotate) ^ flip).view(_HALF))
    low, high = extremes
    return marks & contrast.spans(low, high, step.h)


def _unfolded(bits: np.ndarray) -> np.ndarray:
    """Flip the magnitudes of negative floats, so that the bits order as the values do.

    A second call undoes the first.
    """
    return bits ^ ((bits >> _SIGN_BIT) & _MAGNITUDE)
