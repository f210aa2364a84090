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

# A sweep is so much cheaper per pixel than the queue that it pays while this share changes.
_WORTHWHILE_CHANGE = 1 / 100
_MAX_PAIRS = 12


def run(step: Reconstruct, operands: list[np.ndarray], out: np.ndarray | None) -> np.ndarray:
    return queue.run(step, operands, out, _sweep)


def for_any_shape(step: Reconstruct) -> Routine:
    """A crop is one band, in a table with a margin of one cell."""
    cells = step.window.offsets[step.window.offsets.any(axis=1)]
    reach = step.window.reach
    codec = Codec.of(step.dtype, step.dilate, omit_nan=True)
    axes = Axes.of(step.shape, step.window, step.dtype.itemsize)  # which a `Field` never reads
    faces = [*itertools.product(step.rim, (0, -1))]

    def run(images: Sequence[np.ndarray], out: np.ndarray | None) -> np.ndarray:
        marker = images[0]
        mask = images[-1]
        if faces:
            marker = rim.faces_of(mask, faces, arrays.limits(step.dtype)[not step.dilate])
        extents = tuple(map(operator.add, mask.shape, reach))
        field = Field(Grid(axes, mask.shape, (0,) * mask.ndim, extents, cells), codec, marker, mask)
        band = field.begin, field.end
        if mask.shape[-1] * mask.itemsize >= BYTES:  # Values cannot flow between a vector's rows.
            _sweep(field, band)
        queue.settle(field, band, [band])
        return field.result(mask.shape, step.dtype, out)

    return run


def _sweep(field: Field, band: Band) -> None:
    worthwhile = _WORTHWHILE_CHANGE * (band[1] - band[0]) * field.keys.itemsize
    for _ in range(_MAX_PAIRS):
        if sequential.sweep_pair(field, band) < worthwhile:
            break
