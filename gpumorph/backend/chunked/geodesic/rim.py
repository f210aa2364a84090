"""The marker of a reconstruction from the border, which depends on where a chunk lies."""

import functools
import itertools

import dask.array as da
import numpy as np

from gpumorph.arrays import Array
from gpumorph.backend.chunked.worker import Worker
from gpumorph.backend.reference.geodesic.rim import faces_of
from gpumorph.planning.geodesic.steps import Rim


def run(worker: Worker, step: Rim, operands: list[da.Array]) -> da.Array:
    """Keep only those faces of each chunk that are the array's own."""
    image = operands[0]
    numbers = np.arange(image.npartitions).reshape(image.numblocks)
    task = functools.partial(_rim, step, image.numblocks)
    return worker.map(
        "border", task, [image, da.from_array(numbers, 1)], step.dtype, chunks=image.chunks
    )


def _rim(step: Rim, counts: tuple[int, ...], chunk: Array, number: np.ndarray) -> Array:
    place = np.unravel_index(number.item(), counts)
    ends = itertools.product(step.axes, (0, -1))
    return faces_of(
        chunk, [(a, end) for a, end in ends if place[a] == end % counts[a]], step.inside
    )
