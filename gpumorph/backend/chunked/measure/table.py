"""Measurements across chunks: each chunk has a table, and the calling process merges them."""

import functools
import itertools

import dask.array as da
import numpy as np

from gpumorph import arrays, settings
from gpumorph.arrays import Array
from gpumorph.backend import modules
from gpumorph.backend.chunked import faces, taken
from gpumorph.backend.chunked.call import Call, Tasks
from gpumorph.backend.chunked.worker import Chooser, Worker, name_for
from gpumorph.backend.shared import tables
from gpumorph.footprints.masks import region
from gpumorph.planning.measure.step import OF_NEIGHBOURS, RIM_MARGIN, Measure


def table(step: Measure, labels: Array, image: Array | None, choose: Chooser) -> tables.Table:
    """Compute the table of sums now. The image has its channels along one more axis, the last."""
    like = labels if isinstance(labels, da.Array) else image
    assert like is not None
    with Call([labels, image]) as call:
        parts = _tables_of_chunks(step, labels, image, like, Worker(choose, like._meta, call))
    return tables.merged(parts)


def _tables_of_chunks(
    step: Measure, labels: Array, image: Array | None, like: da.Array, worker: Worker
) -> list[tables.Table]:
    # Chunks of no size are left out.
    chunks = tuple(tuple(size for size in sizes if size) for sizes in like.chunks[: labels.ndim])
    given = taken(worker, [labels] if image is None else [labels, image], at_the_call=True)
    labels = worker.rechunked(given[0], chunks)
    framed = labels
    if step.sums & OF_NEIGHBOURS:
        across, (labels,) = faces.thick(_margins(step, labels.ndim), labels)
        framed = worker.with_halos(labels, across)
    sources = [framed]
    if image is not None:
        image = worker.rechunked(given[1], (*labels.chunks, -1))
        sources.append(image)

    name = name_for("table", worker, step, *sources)
    batch = labels.shape[: step.batch_rank]
    shapes = itertools.product(*labels.chunks)
    tasks: Tasks = {}
    for place, corner, shape in zip(
        np.ndindex(labels.numblocks), faces.corners(labels), shapes, strict=True
    ):
        measure = functools.partial(_of_a_chunk, step, worker.choose, batch, corner, shape)
        values = None if image is None else (image.name, *place, 0)
        tasks[name, *place] = measure, (framed.name, *place), values
    return worker.call.computed(name, tasks, list(tasks), sources)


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
