"""Pixels of any width from an image's bytes, where a kernel for each width would not pay."""

from typing import Any

import numpy as np

from gpumorph.backend.cpu.kernels import jit
from gpumorph.backend.cpu.kernels.lanes import element


@jit.helper
def pixel(image: np.ndarray, width: int, at: int) -> Any:
    """Return a pixel's bits as a signed integer. A width of 0 stands for a mask."""
    jit.inline()
    if width == 4:
        return element(image, at, np.int32(0))
    if width == 2:
        return element(image, at, np.int16(0))
    if width == 8:
        return element(image, at, np.int64(0))
    return np.int64(image[np.uint64(at)] if width else image[np.uint64(at)] != 0)
