"""An image and a window in as few axes as they need, for the kernels that take any rank."""

import math
from typing import NamedTuple

import numpy as np

from gpumorph.planning.window import Window

# A last axis of at most this many bytes, such as RGB, is folded into the row.
MAX_PIXEL_BYTES = 256
# The width of a vector in the CPU's kernels.
VECTOR_BYTES = 64


class Axes(NamedTuple):
    """The merged axes of an image, and the window along each. There are at least two."""

    lengths: tuple[int, ...]  # in pixels
    lows: tuple[int, ...]  # the window's smallest offset along each axis
    halos: tuple[int, ...]  # the window's size along each axis, less 1
    channels: int  # the number of elements in a pixel of the last axis
    places: tuple[int, ...]  # for each axis of the image, the merged axis that it became

    @classmethod
    def of(cls, shape: tuple[int, ...], window: Window, width: int) -> "Axes":
        """Merge neighbouring axes that the window does not span. `width` is the itemsize."""
        # Each entry is a length, a low and a halo.
        merged: list[tuple[int, int, int]] = []
        places = []
        ends_unspanned = False
        unspanned_length = 1
        for length, low, size in zip(shape, window.low, window.shape, strict=True):
            is_unspanned = low == 0 and size == 1
            if is_unspanned and ends_unspanned:
                unspanned_length *= length
                merged[-1] = (unspanned_length, 0, 0)
            else:
                unspanned_length = length
                merged.append((length, low, size - 1))
            ends_unspanned = is_unspanned
            places.append(len(merged) - 1)

        # A short last axis that the window does not span becomes the channels of a pixel.
        channels = 1
        if len(merged) > 1 and ends_unspanned and unspanned_length * width <= MAX_PIXEL_BYTES:
            channels = unspanned_length
            merged.pop()
            places = [min(place, len(merged) - 1) for place in places]

        # The kernels need two axes, so a lone axis becomes the only row of a plane.
        if len(merged) == 1:
            merged.insert(0, (1, 0, 0))
            places = [1] * len(places)

        lengths, lows, halos = zip(*merged, strict=True)
        return cls(lengths, lows, halos, channels, tuple(places))

    def unfolded(self) -> tuple[tuple[int, ...], ...]:
        """Return the lengths, lows and halos, with those of the last axis in elements."""
        return tuple(
            (*sizes[:-1], sizes[-1] * self.channels)
            for sizes in (self.lengths, self.lows, self.halos)
        )

    def steps(self, table_strides: list[int]) -> np.ndarray:
        """Return, for each axis of the image, how many elements apart a table holds neighbours."""
        return np.array([*table_strides[:-1], self.channels])[list(self.places)]


def strides(extents: tuple[int, ...] | list[int], pitch: int | None = None) -> list[int]:
    """Return the strides of a C-ordered array whose rows are `pitch` apart."""
    sizes = [*extents[:-1], extents[-1] if pitch is None else pitch][1:]
    return [math.prod(sizes[axis:]) for axis in range(len(extents))]
