"""Signed integers that order like the pixels, so that one kernel serves a whole width.

A kernel only ever takes the minimum of keys. Which dtype it is looking at, whether it erodes or
dilates, and what it does with NaN are all in the three numbers of a `Codec`:

    key = ((bits ^ (magnitude if bits < 0 else 0)) ^ flip) + rotate

The first term puts floats in order, with the NaNs at both ends. `flip` moves unsigned values
into the signed range and reverses the order for dilation. Adding `rotate` wraps around and
gathers all NaNs at the bottom, where they win, or at the top, where they lose. Every term can be
undone, and none is a float operation, so subnormals survive a GPU's flush to zero.

No float is one byte wide. There the key is ``min(bits, magnitude) ^ flip``, with an unsigned
minimum that reads any non-zero byte of a bool array as 1.
"""

import functools
from typing import Any, NamedTuple

import numpy as np

from gpumorph import arrays

# How kernels number the border modes. "ignore" is "constant" with a value that never wins.
MODES = {"ignore": 0, "constant": 0, "nearest": 1, "reflect": 2, "mirror": 3, "wrap": 4}


class Codec(NamedTuple):
    """The three numbers that turn a pixel's bits into a key, by the module's formula."""

    magnitude: int
    flip: int
    rotate: int

    @classmethod
    def of(cls, dtype: np.dtype, dilate: bool = False, omit_nan: bool = False) -> "Codec":
        """Return the codec under which the pixel that wins has the lowest key."""
        sign_bit = 1 << (8 * dtype.itemsize - 1)
        flip = -sign_bit if dtype.kind in "ub" else 0
        if dilate:
            flip = ~flip

        if dtype.kind == "f":
            nans = (1 << np.finfo(dtype).nmant) - 1  # the number of NaNs of each sign
            return cls(sign_bit - 1, flip, -nans if omit_nan else nans)
        if dtype.itemsize == 1:
            # The unsigned minimum with 1 makes a bool of a byte, and that with -1 changes nothing.
            return cls(1 if dtype.kind == "b" else -1, flip, 0)
        return cls(0, flip, 0)

    def encode(self, value: Any, dtype: np.dtype) -> int:
        """Return the key of one value."""
        bits = bits_of(value, dtype)
        if bits < 0 and dtype.itemsize > 1:
            bits ^= self.magnitude
        key = (bits ^ self.flip) + self.rotate
        # Wrap around, as a signed integer of the dtype's width would.
        sign_bit = 1 << (8 * dtype.itemsize - 1)
        return (key + sign_bit) % (2 * sign_bit) - sign_bit


# What a kernel is told about the pixels that it reads, and what lies beyond them.
FIELDS = ("magnitude", "flip", "rotate", "mode", "outside")


@functools.cache
def wall_level(codec: Codec, dtype: np.dtype) -> int:
    """Return the highest key that is no NaN, for a codec that omits NaNs."""
    return max(codec.encode(value, dtype) for value in arrays.limits(dtype))


@functools.cache
def key_dtype(dtype: np.dtype) -> np.dtype:
    """Return the signed integer dtype of the same width."""
    return np.dtype(f"i{dtype.itemsize}")


def bits_of(value: Any, dtype: np.dtype) -> int:
    """Return the bits of a value in a dtype, as a signed integer."""
    return int(np.array(value, dtype).view(key_dtype(dtype)))
