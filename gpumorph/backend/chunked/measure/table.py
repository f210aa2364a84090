"""Each chunk has a table, and those are merged a few at a time."""

import functools

import dask
import dask.array as da
import numpy as np

from gpumorph import arrays, settings
from gpumorph.arrays import Array
from gpumorph.backend import modules
from gpumorph.backend.chunked import checked
from gpumorph.backend.chunked.worker import Chooser, Worker
from gpumorph.backend.shared import tables
from gpumorph.planning.measure.step import Measure

_MERGED_AT_ONCE = 16
_HALO = 2


def table(step: Measure, labels: Array, image: Array | None, choose: Chooser) -> tables.Table:
    like = labels if isinstance(labels, da.Array) else image
    assert like is not None
    worker = Worker(choose, like._meta)
    cuts = tuple(tuple(filter(None, sizes)) for sizes in like.chunks[: labels.ndim])
    labels = checked(worker, labels).rechunk(cuts)
    parts = []
    corners = [np.cumsum((0, *sizes)) for sizes in labels.chunks]
    if image is not None:
        image = checked(worker, image).rechunk((*labels.chunks, -1))
    blocks = labels.to_delayed(), None if image is None else image.to_delayed()
    for index in np.ndindex(labels.numblocks):
        corner = [int(starts[n]) for starts, n in zip(corners, index, strict=True)]
        around = None
        if "perimeter" in step.sums:
            ends = [int(starts[n + 1]) for starts, n in zip(corners, index, strict=True)]
            around = labels[
                tuple(
                    slice(max(a - _HALO, 0), b + _HALO) for a, b in zip(corner, ends, strict=True)
                )
            ]
        own = None if blocks[1] is None else blocks[1][index][0]
        task = dask.delayed(functools.partial(_of_a_chunk, step, choose, corner))
        parts.append(task(blocks[0][index], own, around))
    while parts[1:]:
        starts = range(0, len(parts), _MERGED_AT_ONCE)
        parts = [dask.delayed(tables.merged)(parts[at : at + _MERGED_AT_ONCE]) for at in starts]
    return parts[0].compute()


def _of_a_chunk(
    step: Measure,
    choose: Chooser,
    corner: list[int],
    labels: Array,
    image: Array | None,
    around: Array | None,
) -> tables.Table:
    name, backend = choose(labels)
    with settings.config(threads=1), backend.at(labels):
        given = [None if each is None else backend.adopt(each) for each in (labels, image)]
        rims = None
        if around is not None:
            around = backend.adopt(around)
            rims = arrays.zeros_like(
                around, around.dtype, tuple(n + 2 * _HALO for n in labels.shape)
            )
            starts = [max(_HALO - at, 0) for at in corner]
            rims[tuple(slice(at, at + n) for at, n in zip(starts, around.shape, strict=True))] = (
                around
            )
        return tables.moved(modules.find(step.module, name).table(step, *given, rims), corner)
