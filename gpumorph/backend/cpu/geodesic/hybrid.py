"""Vincent's hybrid reconstruction: sweeps while they change much, and then the queue."""

import itertools
import operator
from collections.abc import Sequence

import numpy as np

from gpumorph import arrays
from gpumorph.backend.cpu.geodesic import queue, sequential
from gpumorph.backend.cpu.geodesic.bands import Band
from gpumorph.backend.cpu.kernels.constants import BYTES
from gpumorph.backend.cpu.padded import Field
from gpumorph.backend.keys import Codec
from gpumorph.backend.protocol import Routine
from gpumorph.backend.reference.geodesic import rim
from gpumorph.planning.axes import Axes
from gpumorph.planning.geodesic.steps import Reconstruct
from gpumorph.planning.grid import Grid

# A sweep is so much cheaper per pixel than the queue that it pays while this share of the cells
# changes. The share is for keys of one byte, and grows with their width, as a sweep's cost does.
_WORTHWHILE_CHANGE = 1 / 100
_MAX_PAIRS = 12  # of a forward and a backward sweep


def run(step: Reconstruct, operands: list[np.ndarray], out: np.ndarray | None) -> np.ndarray:
    return queue.run(step, operands, out, _sweep)


def for_any_shape(step: Reconstruct) -> Routine:
    """Return a routine for crops. A crop is one band, in a table with a margin of one cell."""
    offsets = step.window.offsets
    neighbours = offsets[offsets.any(axis=1)]
    reach = step.window.reach
    codec = Codec.of(step.dtype, step.dilate, omit_nan=True)
    axes = Axes.of(step.shape, step.window, step.dtype.itemsize)  # A `Field` never reads these.
    faces = [*itertools.product(step.rim, (0, -1))]
    bottom, top = arrays.limits(step.dtype)
    inside = bottom if step.dilate else top

    def run(images: Sequence[np.ndarray], out: np.ndarray | None) -> np.ndarray:
        mask = images[-1]
        marker = rim.faces_of(mask, faces, inside) if faces else images[0]

        extents = tuple(map(operator.add, mask.shape, reach))
        grid = Grid(axes, mask.shape, (0,) * mask.ndim, extents, neighbours)
        field = Field(grid, codec, marker, mask)
        band = field.begin, field.end

        # Values cannot flow between rows that share a vector, so short rows are left to the queue.
        if mask.shape[-1] * mask.itemsize >= BYTES:
            _sweep(field, band)
        queue.settle(field, band, [band])
        return field.result(mask.shape, step.dtype, out)

    return run


def _sweep(field: Field, band: Band) -> None:
    """Sweep a band both ways, for as long as enough of its cells change."""
    begin, end = band
    worthwhile = _WORTHWHILE_CHANGE * (end - begin) * field.keys.itemsize
    for _ in range(_MAX_PAIRS):
        if sequential.sweep_pair(field, band) < worthwhile:
            break
