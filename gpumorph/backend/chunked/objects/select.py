"""Objects across chunks: survey each, join those that meet, and go through the chunks again.

A chunk reports only the objects that others have a say in. The calling process joins those, and
hands each chunk a verdict on them. No chunk stays in memory between the two passes.

Along an axis that wraps, the last chunk is a neighbour of the first, even if they are the same one.
"""

import dataclasses
import functools
from collections.abc import Hashable
from typing import NamedTuple

import dask.array as da
import numpy as np
from dask.highlevelgraph import HighLevelGraph

from gpumorph import arrays, settings
from gpumorph.arrays import Array
from gpumorph.backend import modules
from gpumorph.backend.chunked import faces
from gpumorph.backend.chunked.call import Tasks
from gpumorph.backend.chunked.objects import joining, seams
from gpumorph.backend.chunked.objects.joining import ChunkSummary, Verdict
from gpumorph.backend.chunked.worker import Worker, name_for
from gpumorph.backend.reference.objects.select import bits
from gpumorph.backend.shared import objects
from gpumorph.planning.objects.step import Objects
from gpumorph.scratch import File

WORKS_AT_THE_CALL = True


class _Survey(NamedTuple):
    """What the first pass finds in a chunk."""

    summary: ChunkSummary
    faces: seams.ChunkFaces


class _Chunk(NamedTuple):
    """The tasks of one chunk."""

    worker: Worker
    step: Objects
    corner: tuple[int, ...]  # where the chunk starts in the image
    whole: tuple[int, ...]  # the image's shape

    def survey(self, reach: faces.Place, files: File | None, chunk: Array) -> _Survey:
        """The first pass: find and measure the chunk's objects, and keep its faces."""
        own_faces = seams.ChunkFaces(chunk.shape, reach, labels={}, values={})
        backend = self.worker.choose(chunk)
        with settings.config(threads=1), backend.at(chunk):
            image = backend.adopt(chunk)
            found, table = self._measured(backend.name, image, "first")
            if any(reach):
                dtype = np.dtype(np.int32 if chunk.size < 2**31 else np.int64)
                labels = found.painted(None, dtype, None)
                for axis, way in faces.face_keys(reach):
                    part = faces.face(axis, way, reach[axis])
                    # A view would keep the whole chunk in memory.
                    own_faces.labels[axis, way] = arrays.to_numpy(labels[part]).copy()
                    own_faces.values[axis, way] = bits(arrays.to_numpy(image[part]).copy())
        summary = self._summarized(table, own_faces)
        if files is not None:
            own_faces.move_into(files)
        return _Survey(summary, own_faces)

    def _summarized(self, table: objects.Table, own_faces: seams.ChunkFaces) -> ChunkSummary:
        """Pick out the objects that other chunks have a say in."""
        step = self.step
        is_on_face = np.zeros(len(table["first"]) + 1, bool)  # by label, with the background at 0
        for slab in own_faces.labels.values():
            is_on_face[slab] = True
        reported = is_on_face[1:]

        if step.operation == "largest":
            # An object within the chunk can be among the image's largest only if it is among the
            # chunk's own largest.
            inner = {column: values[~reported] for column, values in table.items()}
            reported[~reported] = ~objects.changed(step, inner, step.pixels(self.whole))

        rows = None
        if step.operation == "label":
            rows = joining.rows_of(table["first"], self.whole[-1])
        reported_table = {column: values[reported] for column, values in table.items()}
        return ChunkSummary(np.flatnonzero(reported), reported_table, rows)

    def finish(self, verdict: Verdict, chunk: Array) -> Array:
        """The second pass: find the chunk's objects again, and return its part of the result."""
        step = self.step
        backend = self.worker.choose(chunk)
        with settings.config(threads=1), backend.at(chunk):
            image = backend.adopt(chunk)
            found, table = self._measured(backend.name, image)
            if step.operation == "label":
                result = found.painted(verdict.numbers(), step.dtype, None)
            else:
                changed = objects.changed(step, table, step.pixels(self.whole))
                changed[verdict.objects] = verdict.values
                if verdict.fills is not None:
                    table["low"][verdict.objects] = verdict.fills
                result = found.patched(changed, objects.fills(step, table), None)
            return arrays.deliver(result, chunk)

    def _measured(
        self, backend: str, image: Array, *more_columns: str
    ) -> tuple[objects.Components, objects.Table]:
        """Return the chunk's objects and their table, with first pixels placed in the whole."""
        step = self.step
        found = modules.find(step.module, backend).Components(step, image)

        # Only the chunk's faces that are also the image's count as the border.
        corner = np.array(self.corner)
        starts = np.where(corner == 0, objects.START, 0)
        ends = np.where(corner + image.shape == self.whole, objects.END, 0)
        border = (starts | ends) & objects.all_faces(step, image.ndim)

        columns = tuple(dict.fromkeys((*objects.COLUMNS[step.operation], *more_columns)))
        table = found.measured(columns, border)
        if "first" in table:
            indices = np.unravel_index(table["first"], image.shape) + corner[:, None]
            table["first"] = np.ravel_multi_index(tuple(indices), self.whole)
        return found, table


def run(
    worker: Worker, step: Objects, operands: list[da.Array]
) -> da.Array | tuple[da.Array, da.Array]:
    """Join the objects now, and return the second pass as a lazy array."""
    step = dataclasses.replace(step, sources=(0,))
    across_cuts, (image,) = faces.thick(step.window.reach, operands[0])
    reach = tuple(
        step.window.reach[axis] if axis in step.wrap_axes else far
        for axis, far in enumerate(across_cuts)
    )
    name = name_for(step.name, worker, step, image)
    within_a_chunk = dataclasses.replace(step, wrap_axes=())  # Only the seams wrap.
    chunks = {
        place: _Chunk(worker, within_a_chunk, corner, image.shape)
        for place, corner in zip(np.ndindex(image.numblocks), faces.corners(image), strict=True)
    }

    summaries, found_seams = _surveyed(worker, name, step, image, reach, chunks)
    verdicts, counts = joining.verdicts(step, image.shape, summaries, found_seams)

    tasks = {
        (name, *place): (functools.partial(chunk.finish, verdict), (image.name, *place))
        for (place, chunk), verdict in zip(chunks.items(), verdicts, strict=True)
    }
    graph = HighLevelGraph.from_collections(name, tasks, [image])
    result = da.Array(graph, name, image.chunks, meta=worker.meta(step.dtype, image.ndim))
    return (result, worker.holding(counts)) if step.counted else result


def _surveyed(
    worker: Worker,
    name: str,
    step: Objects,
    image: da.Array,
    reach: faces.Place,
    chunks: dict[faces.Place, _Chunk],
) -> tuple[list[ChunkSummary], joining.Seams]:
    """Run the first pass now. Only the summaries and the seams come back, and not the faces."""
    survey_name = f"survey-{name}"
    summary_name = f"report-{name}"
    seam_name = f"seam-{name}"
    numbers = {place: number for number, place in enumerate(chunks)}
    # Looking only towards later chunks compares each pair of neighbours once.
    onward = [direction for direction in faces.directions(reach) if direction > (0,) * image.ndim]

    files = None if worker.store is None else worker.store.scratch.new_file()

    tasks: Tasks = {}
    pairs: dict[Hashable, tuple[int, int]] = {}  # two chunks' numbers, by the key of their seam
    for place, number in numbers.items():
        own_files = None if files is None else files.member(number)
        survey = functools.partial(chunks[place].survey, reach, own_files)
        tasks[survey_name, number] = survey, (image.name, *place)
        tasks[summary_name, number] = _summary, (survey_name, number)
        for direction in onward:
            beside = faces.neighbour(place, direction)
            other = numbers.get(faces.wrapped(beside, image.numblocks, step.wrap_axes))
            if other is not None:
                compare = functools.partial(_seam, step, direction)
                key = (seam_name, number, len(pairs))
                tasks[key] = compare, (survey_name, number), (survey_name, other)
                pairs[key] = (number, other)

    summary_keys = [(summary_name, number) for number in numbers.values()]
    found = worker.call.computed(f"join-{name}", tasks, [*summary_keys, *pairs], [image])
    if files is not None:
        files.discard_members()
    return found[: len(chunks)], list(zip(pairs.values(), found[len(chunks) :], strict=True))


def _summary(survey: _Survey) -> ChunkSummary:
    return survey.summary


def _seam(step: Objects, direction: faces.Place, first: _Survey, second: _Survey) -> seams.Seam:
    return seams.seam(step, direction, first.faces, second.faces)
