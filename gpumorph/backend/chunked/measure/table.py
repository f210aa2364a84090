"""Measurements across chunks: each chunk has a table, and the tables are merged a few at a time."""

import functools
import itertools

import dask
import dask.array as da
import numpy as np
from dask.array.overlap import overlap

from gpumorph import arrays, settings
from gpumorph.arrays import Array
from gpumorph.backend import modules
from gpumorph.backend.chunked import checked, faces
from gpumorph.backend.chunked.worker import Chooser, Worker
from gpumorph.backend.shared import tables
from gpumorph.footprints.masks import region
from gpumorph.planning.measure.step import OF_NEIGHBOURS, RIM_MARGIN, Measure

_MERGED_AT_ONCE = 16


def table(step: Measure, labels: Array, image: Array | None, choose: Chooser) -> tables.Table:
    """Compute the table of sums now. The image has its channels along one more axis, the last."""
    like = labels if isinstance(labels, da.Array) else image
    assert like is not None
    worker = Worker(choose, like._meta)
    # Chunks of no size are left out.
    chunks = tuple(tuple(size for size in sizes if size) for sizes in like.chunks[: labels.ndim])
    labels = checked(worker, labels).rechunk(chunks)
    if step.sums & OF_NEIGHBOURS:
        across, (labels,) = faces.thick(_margins(step, labels.ndim), labels)
        label_blocks = overlap(labels, dict(enumerate(across)), boundary="none").to_delayed()
    else:
        label_blocks = labels.to_delayed()
    image_blocks = None
    if image is not None:
        image_blocks = checked(worker, image).rechunk((*labels.chunks, -1)).to_delayed()

    batch = labels.shape[: step.batch_rank]
    shapes = itertools.product(*labels.chunks)
    parts = []
    for place, corner, shape in zip(
        np.ndindex(labels.numblocks), faces.corners(labels), shapes, strict=True
    ):
        values = None if image_blocks is None else image_blocks[place][0]
        task = dask.delayed(functools.partial(_of_a_chunk, step, choose, batch, corner, shape))
        parts.append(task(label_blocks[place], values))

    while len(parts) > 1:
        starts = range(0, len(parts), _MERGED_AT_ONCE)
        parts = [dask.delayed(tables.merged)(parts[at : at + _MERGED_AT_ONCE]) for at in starts]
    return parts[0].compute()


def _margins(step: Measure, rank: int) -> faces.Place:
    """Return the width of a chunk's halo along each axis. A batch needs none."""
    return (0,) * step.batch_rank + (RIM_MARGIN,) * (rank - step.batch_rank)


def _padded(labels: Array, margins: faces.Place, corner: faces.Place, shape: faces.Place) -> Array:
    """Return a chunk whose halo is completed with zeros where it lies beyond the image."""
    whole = tuple(length + 2 * margin for length, margin in zip(shape, margins, strict=True))
    missing = [max(margin - start, 0) for start, margin in zip(corner, margins, strict=True)]
    padded = arrays.zeros_like(labels, labels.dtype, whole)
    padded[region(missing, labels.shape)] = labels
    return padded


def _of_a_chunk(
    step: Measure,
    choose: Chooser,
    batch: faces.Place,
    corner: faces.Place,
    shape: faces.Place,
    labels: Array,
    image: Array | None,
) -> tables.Table:
    """Return a chunk's table, in the positions of the whole.

    `batch` is the shape of the whole batch, and `shape` that of the chunk. If the step reads
    neighbours, the labels come with as much of their halo as lies within the image.
    """
    backend = choose(labels)
    with settings.config(threads=1), backend.at(labels):
        labels = backend.adopt(labels)
        if image is not None:
            image = backend.adopt(image)

        padded = None
        if step.sums & OF_NEIGHBOURS:
            margins = _margins(step, labels.ndim)
            padded = _padded(labels, margins, corner, shape)
            labels = backend.adopt(padded[faces.within(margins, shape)])

        found = modules.find(step.module, backend.name).table(step, labels, image, padded)

    if batch:
        own_frames = np.indices(shape[: len(batch)]).reshape(len(batch), -1).T
        in_the_whole = own_frames + corner[: len(batch)]
        found = tables.renumbered(found, np.ravel_multi_index(tuple(in_the_whole.T), batch))
    return tables.moved(found, corner[len(batch) :])
