"""Vincent's sequential reconstruction: raster sweeps until nothing changes."""

import numpy as np

from gpumorph.backend.reference.filters.frontier import GrowingImage
from gpumorph.planning.geodesic.steps import Reconstruct


def run(step: Reconstruct, operands: list[np.ndarray], out: np.ndarray | None) -> np.ndarray:
    growing = GrowingImage(step, *operands)
    changed = True
    while changed:
        changed = raster_pair(growing)
    return growing.result()


def raster_pair(growing: GrowingImage) -> bool:
    """Sweep in raster order and then against it. Tell whether anything has changed."""
    old = growing.marker.copy()
    pitch = growing.grid.extents[-1]
    _raster(growing.marker, growing.mask, growing.offsets, pitch)
    _raster(growing.marker[::-1], growing.mask[::-1], -growing.offsets, pitch)
    return bool((growing.marker != old).any())


def _raster(marker: np.ndarray, mask: np.ndarray, offsets: np.ndarray, pitch: int) -> None:
    """Give each pixel in turn the highest of its earlier neighbours, clipped to the mask.

    The marker and the mask are flat tables, whose rows are `pitch` apart.
    """
    earlier = offsets[offsets < 0].tolist()
    flows_along_rows = -1 in earlier

    # A row that has reached the mask cannot rise, and with many axes most rows are margin.
    row_starts = np.unique(np.flatnonzero(marker != mask) // pitch * pitch)
    for start in row_starts.tolist():
        row = marker[start : start + pitch]
        limit = mask[start : start + pitch].copy()
        for offset in earlier:
            # Near the start of the table, only the last pixels of a row have this neighbour.
            neighbours = marker[max(start + offset, 0) : max(start + offset + pitch, 0)]
            pixels = slice(pitch - neighbours.size, None)
            row[pixels] = np.minimum(np.maximum(row[pixels], neighbours), limit[pixels])

        # Along the row, each pixel depends on the one before. But clipping twice is the same as
        # clipping once to the lower limit, so each round can double the reach of the step.
        reach = 1
        while flows_along_rows and reach < pitch:
            row[reach:] = np.maximum(row[reach:], np.minimum(row[:-reach], limit[reach:]))
            limit[reach:] = np.minimum(limit[reach:], limit[:-reach])
            reach *= 2
