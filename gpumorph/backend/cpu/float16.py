"""Pointwise operations on the bits of float16.

NumPy's own operations are slow on float16, because NumPy converts the values one at a time.
"""

import functools

import numpy as np

from gpumorph.backend.reference import pointwise

_HALF = np.dtype(np.float16)
# The bits of a float16, as an int16. A magnitude above infinity's is a NaN.
_SIGN = -0x8000
_MAGNITUDE = 0x7FFF
_INFINITY = 0x7C00
_AT_ONCE = 2**17  # elements in a piece, so that the temporaries stay in the cache


def negate(image: np.ndarray, out: np.ndarray) -> None:
    """Write `-image` to `out`, by flipping the sign bits."""
    np.bitwise_xor(image.view(np.int16), _SIGN, out=out.view(np.int16))


def nonzero(image: np.ndarray, out: np.ndarray) -> None:
    """Write `image != 0` to `out`."""
    for piece in _pieces(image):
        np.not_equal(image[piece].view(np.int16) & _MAGNITUDE, 0, out=out[piece])


def equal(first: np.ndarray, second: np.ndarray, out: np.ndarray) -> None:
    """Write `first == second` to `out`. The two zeros are equal, and a NaN equals nothing."""
    for piece in _pieces(first):
        a = first[piece].view(np.int16)
        b = second[piece].view(np.int16)
        both_zero = ((a | b) & _MAGNITUDE) == 0
        is_number = (a & _MAGNITUDE) <= _INFINITY
        np.bitwise_or((a == b) & is_number, both_zero, out=out[piece])


def raised(h: float, image: np.ndarray, out: np.ndarray) -> None:
    """Write `image + h`, rounded up, to `out`, by looking each pixel up in a table."""
    for piece in _pieces(image):
        bits = image[piece].view(np.uint16)
        # No index is out of range. The default mode would write to a buffer first, and then copy.
        _raised_levels(h).take(bits, out=out[piece], mode="wrap")


@functools.lru_cache(maxsize=8)
def _raised_levels(h: float) -> np.ndarray:
    """Return every float16 raised by `h`, in a table whose index is the float's bits."""
    every_half = np.arange(2**16, dtype=np.uint16).view(_HALF)
    return pointwise.raised(every_half, h)


def _pieces(image: np.ndarray) -> list[slice]:
    """Return the slices that cut an image up. An image that needs more than one must be flat."""
    return [slice(at, at + _AT_ONCE) for at in range(0, image.size, _AT_ONCE)]
