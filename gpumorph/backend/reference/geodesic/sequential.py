"""Vincent's sequential reconstruction: raster sweeps until nothing changes."""

import numpy as np

from gpumorph.backend.reference.filters.frontier import Field
from gpumorph.planning.geodesic.steps import Reconstruct


def run(step: Reconstruct, operands: list[np.ndarray], out: np.ndarray | None) -> np.ndarray:
    field = Field(step, *operands)
    while raster_pair(field):
        pass
    return field.result()


def raster_pair(field: Field) -> bool:
    """Sweep in raster order and then against it. Tell whether anything has changed."""
    old = field.f.copy()
    pitch = field.grid.extents[-1]
    _raster(field.f, field.g, field.offsets, pitch)
    _raster(field.f[::-1], field.g[::-1], -field.offsets, pitch)
    return bool((field.f != old).any())


def _raster(f: np.ndarray, g: np.ndarray, offsets: np.ndarray, pitch: int) -> None:
    """Give each pixel in turn the highest of its earlier neighbours, clipped to the mask."""
    earlier = offsets[offsets < 0].tolist()
    # A row that has reached the mask cannot rise, and with many axes most rows are margin.
    for start in np.unique(np.flatnonzero(f != g) // pitch * pitch).tolist():
        row = f[start : start + pitch]
        limit = g[start : start + pitch].copy()
        for offset in earlier:
            seen = f[max(start + offset, 0) : max(start + offset + pitch, 0)]
            mine = slice(pitch - seen.size, None)
            row[mine] = np.minimum(np.maximum(row[mine], seen), limit[mine])
        # Along the row each pixel waits for the last. But clipping twice is clipping once to
        # the lower limit, so the reach of the step can be doubled.
        reach = 1
        while -1 in earlier and reach < pitch:
            row[reach:] = np.maximum(row[reach:], np.minimum(row[:-reach], limit[reach:]))
            limit[reach:] = np.minimum(limit[reach:], limit[:-reach])
            reach *= 2
