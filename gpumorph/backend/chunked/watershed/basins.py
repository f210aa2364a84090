"""Basins across chunks. A face carries its pixels' levels, steps and labels.

A pixel's steps are its distance across its plateau. Steps only fall from one visit of a chunk to
the next. Once they are stable, so are the labels, since each label is taken from a pixel of a lower
cost.
"""

import dataclasses

import dask.array as da
import numpy as np

from gpumorph import arrays
from gpumorph.arrays import Array
from gpumorph.backend.chunked import exchange, faces
from gpumorph.backend.chunked.worker import Worker, name_for
from gpumorph.planning.plan import Plan
from gpumorph.planning.watershed.step import Basins

WORKS_AT_THE_CALL = True


def run(worker: Worker, step: Basins, operands: list[da.Array]) -> da.Array:
    """Converge on the faces now, and return the labels as a lazy array."""
    reach, images = faces.thick(step.window.reach, *operands)
    name = name_for(step.name, worker, step, *images)
    solver = _BasinSolver(step, reach, worker, images[0].dtype)
    return exchange.converged(name, solver, images, step.dtype)


class _BasinSolver:
    """An `exchange.Solver`. Its chunks are the levels, the markers and perhaps a mask."""

    def __init__(self, step: Basins, reach: faces.Place, worker: Worker, levels: np.dtype) -> None:
        self.reach = reach
        self.worker = worker
        # The lines between basins, if any, are drawn only in the final solution.
        final = dataclasses.replace(step, sources=(0, 1, 2, 3))
        self._final_plan = Plan.of(final)
        self._round_plan = Plan.of(dataclasses.replace(final, lines=False))

        # A face holds a record for each pixel, with a field for each of the step's four sources.
        # "known" is the steps plus 1 of a pixel that has been reached but is no marker, or else 0.
        record = [
            ("level", levels),
            ("label", step.dtype),
            ("inside", bool),
            ("known", step.counter),
        ]
        # Where a neighbour has nothing to tell, there is a wall.
        lowest, _ = arrays.limits(levels)
        self.neutral = np.array((lowest, 0, False, 0), record)

    def _solved(self, plan: Plan, inbox: exchange.Inbox, *chunks: Array) -> list[Array]:
        """Return the chunk's labels, and its steps plus 1, which are 0 where nothing arrives."""
        levels, markers, *mask = chunks
        own = {"level": levels, "label": markers, "inside": mask[0] if mask else True, "known": 0}
        framed = [
            exchange.framed(levels, values, self.reach, self.neutral[field], inbox, field)
            for field, values in own.items()
        ]
        inner = faces.within(self.reach, levels.shape)
        return [result[inner] for result in self.worker.run(plan, *framed)]

    def solve(self, inbox: exchange.Inbox, *chunks: Array) -> Array:
        labels, _ = self._solved(self._final_plan, inbox, *chunks)
        return labels

    def slabs(
        self, inbox: exchange.Inbox, parts: list[exchange.Part], *chunks: Array
    ) -> list[np.ndarray]:
        images = [*chunks[:2], *self._solved(self._round_plan, inbox, *chunks)]
        slabs = []
        for part in parts:
            levels, markers, labels, known = (arrays.to_numpy(image[part]) for image in images)
            reached = known != 0
            slab = np.full(levels.shape, self.neutral)
            slab["inside"] = reached
            slab["level"][reached] = levels[reached]
            slab["label"] = labels
            slab["known"] = np.where(markers != 0, 0, known)
            slabs.append(slab)
        return slabs
