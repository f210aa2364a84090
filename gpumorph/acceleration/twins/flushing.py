"""Reading float32 as CuPy's kernels do, for which a subnormal number is zero.

CuPy compiles all its kernels with ``-ftz=true``, and ours are written so that they do not flush.
One pass through a function of CuPy's own thus gives its values, with no wait for the device.
"""

import sys

import numpy as np

from gpumorph.arrays import Array
from gpumorph.dropins.records import Difference

IN_A_MASK = Difference(
    "a subnormal number of float32, in an image that is read as a mask",
    theirs="Is false",
    ours="Is true",
    example="binary_dilation(cp.array([0, 1e-40, 0], 'f4'))",
    applies=None,
)


def flushed(image: Array, out: Array | None = None) -> Array:
    """Return an image with zeros for its subnormals. `out` may be the image itself."""
    if image.dtype != np.float32:
        return image
    return sys.modules["cupy"].multiply(image, np.float32(1), out=out)


def as_mask(image: Array | None) -> Array | None:
    """Return an image whose nonzero pixels are those that CuPy's kernels find true."""
    if image is None or image.dtype != np.float32:
        return image
    return sys.modules["cupy"].not_equal(image, np.float32(0))
