"""Images as flat tables with a margin, in which each neighbour is a fixed offset away."""

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np

from gpumorph.backend.keys import key_dtype
from gpumorph.footprints.masks import region
from gpumorph.planning.axes import strides
from gpumorph.planning.window import Window


class Margins:
    """All pixels lie from `begin` to `end`, and so can be given any of the `offsets`."""

    def __init__(self, shape: tuple[int, ...], window: Window) -> None:
        cells = window.offsets[(np.abs(window.offsets) < shape).all(axis=1)]
        self.shape = shape
        self.reach = np.abs(cells).max(axis=0, initial=0).tolist()
        self.extents = tuple(n + 2 * far for n, far in zip(shape, self.reach, strict=True))
        self.strides, self.size = strides(self.extents), math.prod(self.extents)
        self.offsets = cells @ np.array(self.strides, np.int64)
        self.begin = int(np.dot(self.reach, self.strides))
        self.end = self.size - self.begin

    def inner(self, table: np.ndarray) -> np.ndarray:
        return table.reshape(self.extents)[region(self.reach, self.shape)]

    def table(
        self, inside: Any, outside: Any, dtype: Any, in_parts: Callable[..., None] = operator.call
    ) -> np.ndarray:
        """With None `inside`, the pixels are left to be filled."""
        table = np.empty(self.extents, dtype)

        def frame(part: np.ndarray) -> None:
            for axis in range(1, part.ndim):
                far = self.reach[axis - part.ndim]
                for end in (slice(far), slice(part.shape[axis] - far, None)):
                    part[(slice(None),) * axis + (end,)] = outside

        table[: self.reach[0]] = table[len(table) - self.reach[0] :] = outside
        in_parts(frame, table)  # This touches every page, which takes the time.
        if inside is not None:
            self.inner(table)[...] = inside
        return table.reshape(-1)


def ranks(image: np.ndarray) -> np.ndarray:
    """Return signed integers of the same width that order like the numbers, with -0.0 as 0.0."""
    bits = image.view(key_dtype(image.dtype))
    info = np.iinfo(bits.dtype)
    if image.dtype.kind == "f":
        signs = bits >> info.bits - 1
        return (bits & info.max ^ signs) - signs
    if image.dtype.kind == "b":
        return (bits != 0).view(np.int8)
    return bits ^ info.min if image.dtype.kind == "u" else bits
