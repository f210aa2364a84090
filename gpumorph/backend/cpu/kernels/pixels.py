"""Reading pixels of any width from an image's bytes, where a kernel per width would not pay."""

import numpy as np

from gpumorph.backend.cpu.kernels import jit
from gpumorph.backend.cpu.kernels.lanes import element


@jit.helper
def pixel(image: np.ndarray, width: int, at: int) -> int | np.int64:
    """Return the bits of pixel number `at` as a signed integer.

    `width` is the bytes in a pixel. A width of 0 stands for a mask, whose bytes are read as 0 or 1.
    """
    jit.inline()
    if width == 4:
        return element(image, at, np.int32(0))
    if width == 2:
        return element(image, at, np.int16(0))
    if width == 8:
        return element(image, at, np.int64(0))
    return np.int64(image[np.uint64(at)] if width else image[np.uint64(at)] != 0)
