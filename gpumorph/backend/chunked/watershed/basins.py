"""Basins across chunks. A face carries its pixels' levels, steps and labels.

A pixel's steps are its distance across its plateau. Steps only fall from one visit of a chunk to
the next. Once they are stable, so are the labels, since each label is taken from a pixel of a lower
cost.

A path that climbs a ridge beside a cut may cross the cut at every other step, and each crossing
would cost a round. So a face has two layers, and its receiver solves the nearer one again.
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
_LAYERS = 2  # of a face, each as thick as the window reaches


def run(worker: Worker, step: Basins, operands: list[da.Array]) -> da.Array:
    """Converge on the faces now, and return the labels as a lazy array."""
    reach, images = faces.thick(tuple(_LAYERS * far for far in step.window.reach), *operands)
    name = name_for(step.name, worker, step, *images)
    solver = _BasinSolver(step, reach, worker, images[0].dtype)
    return exchange.converged(name, solver, images, step.dtype)


class _BasinSolver:
    """An `exchange.Solver`. Its chunks are the levels, the markers and perhaps a mask."""

    def __init__(self, step: Basins, reach: faces.Place, worker: Worker, levels: np.dtype) -> None:
        self.reach = reach
        self.offsets = step.window.offsets
        self.worker = worker
        self.last_visit_is_final = not step.lines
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

    def visit(
        self, inbox: exchange.Inbox, directions: list[faces.Place], *chunks: Array
    ) -> exchange.Visit:
        result, steps = self._solved(self._round_plan, inbox, *chunks)
        levels, markers, *mask = chunks
        visit = exchange.Visit(result, pieces={}, matters=set())
        for direction in directions:
            part = faces.facing(direction, self.reach)
            images = (levels, markers, result, steps, *mask)
            piece = self._piece(direction, *(arrays.to_numpy(image[part]) for image in images))
            visit.pieces[direction] = piece
            if arrays.to_numpy(steps[part]).any():
                visit.matters.add(direction)
        return visit

    def _piece(
        self,
        direction: faces.Place,
        levels: np.ndarray,
        markers: np.ndarray,
        labels: np.ndarray,
        steps: np.ndarray,
        mask: np.ndarray | None = None,
    ) -> np.ndarray:
        """Return the records of the pixels that the neighbour in a direction can see."""
        reached = steps != 0
        piece = np.empty(levels.shape, self.neutral.dtype)
        piece["level"] = np.where(reached, levels, self.neutral["level"])
        piece["label"] = labels
        piece["inside"] = reached
        piece["known"] = np.where(markers != 0, 0, steps)

        if np.count_nonzero(direction) == 1:  # Edges and corners stay settled.
            unsettled = tuple(map(_surrounded, direction, self.reach))
            piece["level"][unsettled] = levels[unsettled]
            piece["label"][unsettled] = markers[unsettled]
            piece["inside"][unsettled] = True if mask is None else mask[unsettled]
            piece["known"][unsettled] = 0
        return piece


def _surrounded(way: int, far: int) -> slice:
    """Return the positions along an axis of a face whose neighbours its receiver all knows."""
    layer = far // _LAYERS
    if way:
        return faces.side(way, layer)
    return slice(layer, -layer or None)
