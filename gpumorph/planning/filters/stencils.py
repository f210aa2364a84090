"""When the CPU filters by the 3x3 box or the cross in its registers, with no table."""

import numpy as np

from gpumorph.planning.axes import VECTOR_BYTES
from gpumorph.planning.window import Window

# The bytes in a pixel of a large image. The kernel reads each pixel three times, and for 64-bit
# pixels those reads cost more than the other methods' tables do.
WIDTHS = (1, 2, 4)

_CROSS = np.array([[0, 1, 0], [1, 1, 1], [0, 1, 0]], bool)
_MOST_PLANE_BYTES = 2**12  # in a stack, so that five tables of a plane's size stay in the cache


def applies(window: Window, mode: str) -> bool:
    """Tell whether the window is the flat 3x3 box or cross in a plane, and the mode suits.

    In most modes, a pixel just beyond the border repeats a pixel that the window covers anyway, so
    the kernel can ignore the border. The kernel also handles "constant", but not "wrap".
    """
    return (
        (window.shape[-2:], window.low[-2:]) == ((3, 3), (-1, -1))
        and not any(window.reach[:-2])  # The window stays within one plane.
        and window.heights is None
        # A window without a mask is the whole box.
        and (window.mask is None or np.array_equal(window.mask.squeeze(), _CROSS))
        and mode != "wrap"
    )


def is_stack(shape: tuple[int, ...], itemsize: int) -> bool:
    """Tell whether an image's planes are so small that a vector should take several rows."""
    row_bytes = shape[-1] * itemsize
    return row_bytes < VECTOR_BYTES and shape[-2] * row_bytes <= _MOST_PLANE_BYTES
