"""Vincent's three reconstructions, composed of Barrera and Hirata's elementary steps."""

import numpy as np

from gpumorph.backend.reference.frontier import Field
from gpumorph.planning.plan import Reconstruct


def apply(step: Reconstruct, marker: np.ndarray, mask: np.ndarray) -> np.ndarray:
    field = Field(step, marker, mask)
    {"queue": _queue, "sequential": _sequential, "hybrid": _hybrid}[step.method](field)
    return field.result()


def _queue(field: Field) -> None:
    frontier = field.frontier()
    while frontier.size:
        frontier = field.conditional_dilate(frontier)


def _sequential(field: Field) -> None:
    while _raster_pair(field):
        pass


def _hybrid(field: Field) -> None:
    _raster_pair(field)
    _queue(field)


def _raster_pair(field: Field) -> bool:
    """Sweep in raster order and then against it. Tell whether anything has changed."""
    old, pitch = field.f.copy(), field.grid.extents[-1]
    _raster(field.f, field.g, field.offsets, pitch)
    _raster(field.f[::-1], field.g[::-1], -field.offsets, pitch)
    return bool((field.f != old).any())


def _raster(f: np.ndarray, g: np.ndarray, offsets: np.ndarray, pitch: int) -> None:
    """Give each pixel in turn the highest of its earlier neighbours, clipped to the mask."""
    earlier = offsets[offsets < 0].tolist()
    for start in range(0, f.size, pitch):
        row, limit = f[start : start + pitch], g[start : start + pitch].copy()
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
