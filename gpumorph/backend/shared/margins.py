"""Images as flat tables with a margin, in which each neighbour is a fixed offset away.

`Margins` keeps the image's own axes, with an equal margin at both ends of each, so NumPy can fill a
table and view its pixels in the image's shape. It drops the offsets that are too long to land in
the image. `Grid`, in `planning/grid.py`, keeps every offset, and merges and aligns axes for kernels
that work in vectors or tiles.
"""

import math
import operator
from collections.abc import Callable

import numpy as np
import numpy.typing as npt

from gpumorph.backend.keys import key_dtype
from gpumorph.footprints.masks import region
from gpumorph.planning.axes import strides
from gpumorph.planning.window import Window


class Margins:
    """The layout of such a table, for an image's shape and a window.

    All pixels lie from index `begin` to before `end`. Any of the `offsets` can be added to an index
    in that range without leaving the table.
    """

    def __init__(self, shape: tuple[int, ...], window: Window) -> None:
        # An offset as long as the image leads from no pixel to another, and needs no margin.
        can_land = (np.abs(window.offsets) < shape).all(axis=1)
        cells = window.offsets[can_land]

        self.shape = shape
        self.reach = np.abs(cells).max(axis=0, initial=0).tolist()
        self.extents = tuple(n + 2 * far for n, far in zip(shape, self.reach, strict=True))
        self.strides = strides(self.extents)
        self.size = math.prod(self.extents)
        self.offsets = cells @ np.array(self.strides, np.int64)
        self.begin = int(np.dot(self.reach, self.strides))
        self.end = self.size - self.begin

    def inner(self, table: np.ndarray) -> np.ndarray:
        """Return a view of a table's pixels, in the image's shape."""
        return table.reshape(self.extents)[region(self.reach, self.shape)]

    def table(
        self,
        inside: npt.ArrayLike | None,
        outside: npt.ArrayLike,
        dtype: npt.DTypeLike,
        in_parts: Callable[..., None] = operator.call,
    ) -> np.ndarray:
        """Return a flat table with `outside` in the margin and `inside` at the pixels.

        If `inside` is None, the pixels are left for the caller to fill. `in_parts` calls a function
        on an array, and may share the array's first axis among threads.
        """
        table = np.empty(self.extents, dtype)

        def fill_sides(part: np.ndarray) -> None:
            for axis in range(1, part.ndim):
                far = self.reach[axis - part.ndim]
                earlier_axes = (slice(None),) * axis
                part[*earlier_axes, :far] = outside
                part[*earlier_axes, part.shape[axis] - far :] = outside

        table[: self.reach[0]] = outside
        table[len(table) - self.reach[0] :] = outside
        in_parts(fill_sides, table)  # This touches every page, which takes the time.
        if inside is not None:
            self.inner(table)[...] = inside
        return table.reshape(-1)


def ranks(image: np.ndarray) -> np.ndarray:
    """Return signed integers of the same width that order like the numbers, with -0.0 as 0.0."""
    bits = image.view(key_dtype(image.dtype))
    info = np.iinfo(bits.dtype)
    if image.dtype.kind == "f":
        # Negate the magnitude of each negative float. `signs` is -1 for those, and otherwise 0.
        signs = bits >> (info.bits - 1)
        return ((bits & info.max) ^ signs) - signs
    if image.dtype.kind == "b":
        return (bits != 0).view(np.int8)
    return bits ^ info.min if image.dtype.kind == "u" else bits
