"""The sum of each window, in exact integers, by NumPy's or CuPy's own operations.

Along an axis on which the image has been summed up, a run of the window's cells is the difference
of two entries, as in Crow's summed-area table. So a pixel costs about the corners of the window's
outline.
"""

from types import ModuleType

import numpy as np

from gpumorph.arrays import Array
from gpumorph.footprints.footprint import Footprint
from gpumorph.footprints.masks import region

_TAPS_FOR_A_SCAN = 12  # Summing an image up along an axis takes about as long as adding so many.


class WindowSums:
    """Sums images over one footprint. Beyond the border, they count as 0."""

    def __init__(self, footprint: Footprint) -> None:
        cells = np.asarray(footprint)
        self._area = int(np.count_nonzero(cells))
        # Each axis gets one more cell in front, for the sum before the first run.
        weights = np.pad(cells.astype(np.int16), [(1, 0)] * cells.ndim)
        self._sides = weights.shape
        self._origin = [index + 1 for index in footprint.origin]

        self._scanned_axes = []
        for axis in reversed(range(cells.ndim)):
            at_the_ends = -np.diff(weights, axis=axis, append=0)
            if np.abs(at_the_ends).sum() + _TAPS_FOR_A_SCAN < np.abs(weights).sum():
                weights = at_the_ends
                self._scanned_axes.append(axis)
        self._added = _taps(np.maximum(weights, 0))
        self._subtracted = _taps(np.maximum(-weights, 0))

    def of(self, xp: ModuleType, image: Array, highest: int) -> Array:
        """Return the sums for an image of whole numbers from 0 to `highest`."""
        # The table may overflow, since its entries wrap around and the true sums do fit.
        dtype = np.min_scalar_type(self._area * highest)
        extents = [length + side - 1 for length, side in zip(image.shape, self._sides, strict=True)]
        table = xp.zeros(tuple(extents), dtype)
        table[region(self._origin, image.shape)] = image
        for axis in self._scanned_axes:
            xp.cumsum(table, axis=axis, dtype=dtype, out=table)

        sums = xp.zeros(image.shape, dtype)
        for tap in self._added:
            xp.add(sums, table[region(tap, image.shape)], out=sums)
        for tap in self._subtracted:
            xp.subtract(sums, table[region(tap, image.shape)], out=sums)
        return sums


def _taps(counts: np.ndarray) -> list[list[int]]:
    """Return the indices of each cell, as often as its count says."""
    return np.argwhere(counts).repeat(counts[counts != 0], axis=0).tolist()
