"""Objects across chunks: survey each, join those that meet, and go through the chunks again.

A chunk reports only the objects that others have a say in. The calling process joins those, and
hands each chunk a verdict on them. No chunk stays in memory between the two passes.
"""

import dataclasses
import functools
import itertools
from typing import Any, NamedTuple

import dask.array as da
import numpy as np
from dask.highlevelgraph import HighLevelGraph

from gpumorph import arrays, settings
from gpumorph.arrays import Array
from gpumorph.backend import modules
from gpumorph.backend.chunked import faces
from gpumorph.backend.chunked.objects import joining, seams
from gpumorph.backend.chunked.objects.joining import ChunkSummary, Verdict
from gpumorph.backend.chunked.worker import Worker, name_for
from gpumorph.backend.reference.objects.select import bits
from gpumorph.backend.shared import objects
from gpumorph.planning.objects.step import Objects


class _Chunk(NamedTuple):
    """The tasks of one chunk."""

    worker: Worker
    step: Objects
    corner: tuple[int, ...]
    whole: tuple[int, ...]

    def survey(self, reach: faces.Place, chunk: Array) -> tuple[ChunkSummary, seams.ChunkFaces]:
        step = self.step
        rim = seams.ChunkFaces(chunk.shape, reach, {}, {})
        name, backend = self.worker.choose(chunk)
        with settings.config(threads=1), backend.at(chunk):
            image = backend.adopt(chunk)
            found, table = self._measured(name, image, "first")
            if any(reach):
                labels = found.painted(None, np.dtype("i4" if chunk.size < 2**31 else "i8"), None)
            for (axis, far), way in itertools.product(enumerate(reach), (-1, 1)):
                if far:
                    part = faces.face(axis, way, far)
                    rim.labels[axis, way] = arrays.to_numpy(labels[part]).copy()
                    rim.values[axis, way] = bits(arrays.to_numpy(image[part]).copy())
        reported = np.zeros(len(table["first"]) + 1, bool)
        for slab in rim.labels.values():
            reported[slab] = True
        reported = reported[1:]
        if step.operation == "largest":  # Of the rest, only a chunk's own largest can be that.
            inner = {column: values[~reported] for column, values in table.items()}
            reported[~reported] = ~objects.changed(step, inner, step.pixels(self.whole))
        rows = (
            joining.rows_of(table["first"], self.whole[-1]) if step.operation == "label" else None
        )
        table = {column: values[reported] for column, values in table.items()}
        return ChunkSummary(np.flatnonzero(reported), table, rows), rim

    def finish(self, verdict: Verdict, chunk: Array) -> Array:
        step = self.step
        name, backend = self.worker.choose(chunk)
        with settings.config(threads=1), backend.at(chunk):
            found, table = self._measured(name, backend.adopt(chunk))
            if step.operation == "label":
                result = found.painted(verdict.numbers(), step.dtype, None)
            else:
                changed = objects.changed(step, table, step.pixels(self.whole))
                changed[verdict.objects] = verdict.values
                if verdict.fills is not None:
                    table["low"][verdict.objects] = verdict.fills
                result = found.patched(changed, objects.fills(step, table), None)
            return arrays.deliver(result, chunk)

    def _measured(self, backend: str, image: Array, *more: str) -> tuple[Any, objects.Table]:
        """Return the chunk's objects and their table, with first pixels placed in the whole."""
        step = self.step
        corner = np.array(self.corner)
        found = modules.find(step.module, backend).Components(step, image)
        ends = objects.START * (corner == 0) + objects.END * (corner + image.shape == self.whole)
        columns = tuple(dict.fromkeys((*objects.COLUMNS[step.operation], *more)))
        table = found.measured(columns, ends & objects.all_faces(step, image.ndim))
        if "first" in table:
            indices = np.unravel_index(table["first"], image.shape) + corner[:, None]
            table["first"] = np.ravel_multi_index(tuple(indices), self.whole)
        return found, table


def run(worker: Worker, step: Objects, operands: list[da.Array]) -> Any:
    """Join the objects now, and return the second pass as a lazy array."""
    step = dataclasses.replace(step, sources=(0,))
    reach, (image,) = faces.thick(step.window.reach, operands[0])
    places = list(np.ndindex(image.numblocks))
    name = name_for(step.name, worker, step, image)
    chunks = [_Chunk(worker, step, corner, image.shape) for corner in faces.corners(image)]
    surveys, reports, seamed = (f"{part}-{name}" for part in ("survey", "report", "seam"))

    tasks: dict[Any, Any] = {}
    numbers = {place: n for n, place in enumerate(places)}
    pairs = []
    later = [direction for direction in faces.directions(reach) if direction > (0,) * image.ndim]
    for (place, n), chunk in zip(numbers.items(), chunks, strict=True):
        tasks[surveys, n] = functools.partial(chunk.survey, reach), (image.name, *place)
        tasks[reports, n] = _report, (surveys, n)
        for direction in later:
            if (other := numbers.get(tuple(np.add(place, direction).tolist()))) is not None:
                compare = functools.partial(_seam, step, direction)
                tasks[seamed, n, other] = compare, (surveys, n), (surveys, other)
                pairs.append((n, other))
    wanted = [*((reports, n) for n in numbers.values()), *((seamed, *pair) for pair in pairs)]
    found = faces.computed(f"join-{name}", tasks, wanted, [image])
    met = dict(zip(pairs, found[len(places) :], strict=True))
    verdicts, counts = joining.verdicts(step, image.shape, found[: len(places)], met)

    tasks = {
        (name, *place): (functools.partial(chunk.finish, verdict), (image.name, *place))
        for place, chunk, verdict in zip(places, chunks, verdicts, strict=True)
    }
    graph = HighLevelGraph.from_collections(name, tasks, [image])
    result = da.Array(graph, name, image.chunks, meta=worker.meta(step.dtype, image.ndim))
    return (result, worker.holding(counts)) if step.counted else result


def _report(survey: tuple[ChunkSummary, seams.ChunkFaces]) -> ChunkSummary:
    return survey[0]


def _seam(
    step: Objects, direction: faces.Place, *surveys: tuple[ChunkSummary, seams.ChunkFaces]
) -> seams.Seam:
    return seams.seam(step, direction, surveys[0][1], surveys[1][1])
