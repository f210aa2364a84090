"""An image and a window in as few axes as they need, for the kernels that take any rank."""

import math
from typing import NamedTuple

import numpy as np

from gpumorph.planning.window import Window

# A last axis of at most this many bytes, such as RGB, is folded into the row.
MAX_PIXEL_BYTES = 256
VECTOR_BYTES = 64  # on the CPU


class Axes(NamedTuple):
    """At least two axes. A pixel along the last has `channels` elements."""

    lengths: tuple[int, ...]
    lows: tuple[int, ...]
    halos: tuple[int, ...]
    channels: int
    places: tuple[int, ...]  # for each axis of the image, the one that it became

    @classmethod
    def of(cls, shape: tuple[int, ...], window: Window, width: int) -> "Axes":
        """Merge neighbouring axes that the window does not span. `width` is the itemsize."""
        merged: list[list[int]] = []
        places = []
        for length, low, size in zip(shape, window.low, window.shape, strict=True):
            if (low, size) == (0, 1) and merged and merged[-1][1:] == [0, 0]:
                merged[-1][0] *= length
            else:
                merged.append([length, low, size - 1])
            places.append(len(merged) - 1)
        channels = 1
        length, *reach = merged[-1]
        if len(merged) > 1 and reach == [0, 0] and length * width <= MAX_PIXEL_BYTES:
            channels = merged.pop()[0]
        added = int(len(merged) == 1)
        lengths, lows, halos = zip(*[[1, 0, 0]] * added, *merged, strict=True)
        last = len(lengths) - 1
        return cls(lengths, lows, halos, channels, tuple(min(p + added, last) for p in places))

    def unfolded(self) -> tuple[tuple[int, ...], ...]:
        """Return the lengths, lows and halos, with those of the last axis in elements."""
        return tuple(
            (*sizes[:-1], sizes[-1] * self.channels)
            for sizes in (self.lengths, self.lows, self.halos)
        )

    def steps(self, table_strides: list[int]) -> np.ndarray:
        """Return, for each axis of the image, the elements of a table that one step passes."""
        return np.array([*table_strides[:-1], self.channels])[list(self.places)]


def strides(extents: tuple[int, ...] | list[int], pitch: int | None = None) -> list[int]:
    """Return the strides of a C-ordered array whose rows are `pitch` apart."""
    sizes = [*extents[:-1], extents[-1] if pitch is None else pitch][1:]
    return [math.prod(sizes[axis:]) for axis in range(len(extents))]
