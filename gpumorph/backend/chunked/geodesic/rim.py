"""The marker of a reconstruction from the border, which depends on where a chunk lies."""

import functools

import dask.array as da
import numpy as np

from gpumorph.arrays import Array
from gpumorph.backend.chunked.worker import Worker
from gpumorph.backend.reference.geodesic.rim import faces_of
from gpumorph.planning.geodesic.steps import Rim

WORKS_AT_THE_CALL = False


def run(worker: Worker, step: Rim, operands: list[da.Array]) -> da.Array:
    """Keep only those faces of each chunk that are the array's own."""
    image = operands[0]
    # Each task learns where its chunk lies from an array that has one number in each chunk.
    numbers = da.from_array(np.arange(image.npartitions).reshape(image.numblocks), chunks=1)
    task = functools.partial(_rim, step, image.numblocks)
    return worker.map("border", task, [image, numbers], step.dtype, chunks=image.chunks)


def _rim(step: Rim, counts: tuple[int, ...], chunk: Array, number: np.ndarray) -> Array:
    """Return the marker for the chunk of this number, of `counts` chunks along each axis."""
    place = np.unravel_index(number.item(), counts)
    ends = []
    for axis in step.axes:
        if place[axis] == 0:
            ends.append((axis, 0))
        if place[axis] == counts[axis] - 1:
            ends.append((axis, -1))
    return faces_of(chunk, ends, step.inside)
