"""Measurements across chunks: each chunk has a table, and the tables are merged a few at a time."""

import functools

import dask
import dask.array as da
import numpy as np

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
    label_blocks = labels.to_delayed()
    image_blocks = None
    if image is not None:
        image_blocks = checked(worker, image).rechunk((*labels.chunks, -1)).to_delayed()

    batch = labels.shape[: step.batch_rank]
    parts = []
    for place, corner in zip(np.ndindex(labels.numblocks), faces.corners(labels), strict=True):
        around = _with_halo(step, labels, place, corner) if step.sums & OF_NEIGHBOURS else None
        values = None if image_blocks is None else image_blocks[place][0]
        task = dask.delayed(functools.partial(_of_a_chunk, step, choose, batch, corner))
        parts.append(task(label_blocks[place], values, around))

    while len(parts) > 1:
        starts = range(0, len(parts), _MERGED_AT_ONCE)
        parts = [dask.delayed(tables.merged)(parts[at : at + _MERGED_AT_ONCE]) for at in starts]
    return parts[0].compute()


def _margins(step: Measure, rank: int) -> faces.Place:
    """Return the width of a chunk's halo along each axis. A batch needs none."""
    return (0,) * step.batch_rank + (RIM_MARGIN,) * (rank - step.batch_rank)


def _with_halo(
    step: Measure, labels: da.Array, place: faces.Place, corner: faces.Place
) -> da.Array:
    """Return a chunk with as much of its halo as lies within the image."""
    margins = _margins(step, labels.ndim)
    index = tuple(
        slice(max(start - margin, 0), start + sizes[number] + margin)
        for start, sizes, number, margin in zip(corner, labels.chunks, place, margins, strict=True)
    )
    return labels[index]


def _of_a_chunk(
    step: Measure,
    choose: Chooser,
    batch: faces.Place,
    corner: faces.Place,
    labels: Array,
    image: Array | None,
    around: Array | None,
) -> tables.Table:
    """Return a chunk's table, in the positions of the whole.

    `batch` is the shape of the whole batch, and `around` is from `_with_halo`.
    """
    backend = choose(labels)
    with settings.config(threads=1), backend.at(labels):
        labels = backend.adopt(labels)
        if image is not None:
            image = backend.adopt(image)

        # Complete the halo with zeros where it lies beyond the image.
        padded = None
        if around is not None:
            around = backend.adopt(around)
            margins = np.array(_margins(step, labels.ndim))
            shape = tuple((labels.shape + 2 * margins).tolist())
            padded = arrays.zeros_like(around, around.dtype, shape)
            missing = np.maximum(margins - corner, 0).tolist()
            padded[region(missing, around.shape)] = around

        found = modules.find(step.module, backend.name).table(step, labels, image, padded)

    if batch:
        own_frames = np.indices(labels.shape[: len(batch)]).reshape(len(batch), -1).T
        in_the_whole = own_frames + corner[: len(batch)]
        found = tables.renumbered(found, np.ravel_multi_index(tuple(in_the_whole.T), batch))
    return tables.moved(found, corner[len(batch) :])
