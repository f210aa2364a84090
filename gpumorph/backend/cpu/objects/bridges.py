"""Joining runs across gaps before they are linked; kernels/objects/bridges.py explains why."""

import math

import numpy as np

from gpumorph.backend.cpu.kernel import Kernel
from gpumorph.backend.cpu.kernels.constants import INSIDE, PLANES
from gpumorph.planning.objects.step import Objects

_LEAST_PIXELS = 2**14  # In fewer, a look at the gaps costs more than it can spare.
_SAMPLED_ROWS = 31  # One of so many is looked at. It is a prime, so that few patterns share it.
_PIXELS_FOR_A_GAP = 32  # With rarer gaps, filling them spares less than it costs.

_BRIDGE = Kernel(
    "objects.bridges.bridge",
    np.int64,  # words: the planes of bits
    int,  # height: the rows in a plane
    int,  # length: of a row
    int,  # rows: in the whole image
    int,  # every: 1 to fill the gaps, or the distance between the rows whose gaps are counted
    widths=(8,),
)


def fill_gaps(step: Objects, words: np.ndarray, shape: tuple[int, ...]) -> np.ndarray | None:
    """Fill the gaps if that is allowed and pays. Then return the plane INSIDE as it was."""
    size = math.prod(shape)
    # Every other operation measures the runs, and so needs them as they are.
    if size < _LEAST_PIXELS or step.operation != "label" or step.members == "values":
        return None
    window = step.window
    if not (window.is_flat_box and window.shape[-2:] == (3, 3) and max(window.shape) == 3):
        return None

    kernel = _BRIDGE.compiled(8)
    image = words, shape[-2], shape[-1], size // shape[-1]
    if kernel(*image, _SAMPLED_ROWS) * _SAMPLED_ROWS * _PIXELS_FOR_A_GAP < size:
        return None
    inside = words[INSIDE::PLANES].copy()
    kernel(*image, 1)
    return inside
