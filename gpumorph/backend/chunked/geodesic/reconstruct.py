"""Reconstruction across chunks."""

import dataclasses

import dask.array as da
import numpy as np

from gpumorph import arrays
from gpumorph.arrays import Array
from gpumorph.backend.chunked import exchange, faces
from gpumorph.backend.chunked.worker import Worker, name_for
from gpumorph.planning.geodesic.steps import Reconstruct
from gpumorph.planning.plan import Plan

WORKS_AT_THE_CALL = True


def run(worker: Worker, step: Reconstruct, operands: list[da.Array]) -> da.Array:
    """Converge on the faces now, and return the reconstruction as a lazy array."""
    reach, images = faces.thick(step.window.reach, *operands)
    name = name_for(step.name, worker, step, *images)
    return exchange.converged(name, _ReconstructionSolver(step, reach, worker), images, step.dtype)


class _ReconstructionSolver:
    """An `exchange.Solver`. Its chunks are the marker and the mask.

    A chunk's frame has its neighbours' solutions as the marker, and their masks as the mask. So a
    neighbour has something to learn just if its part of the frame changes.
    """

    last_visit_is_final = True

    def __init__(self, step: Reconstruct, reach: faces.Place, worker: Worker) -> None:
        self.reach = reach
        self.offsets = step.window.offsets
        self.worker = worker
        self._plan = Plan.of(dataclasses.replace(step, sources=(0, 1)))
        lowest, highest = arrays.limits(step.dtype)
        self._neutral = step.dtype.type(lowest if step.dilate else highest)
        self._record = np.dtype([("value", step.dtype), ("mask", step.dtype)])

    def _solved_in_its_frame(self, inbox: exchange.Inbox, marker: Array, mask: Array) -> Array:
        framed = [
            exchange.framed(chunk, chunk, self.reach, self._neutral, inbox, field)
            for field, chunk in (("value", marker), ("mask", mask))
        ]
        return self.worker.run(self._plan, *framed)

    def solve(self, inbox: exchange.Inbox, *chunks: Array) -> Array:
        return self.visit(inbox, [], *chunks).result

    def visit(
        self, inbox: exchange.Inbox, directions: list[faces.Place], *chunks: Array
    ) -> exchange.Visit:
        marker, mask = chunks
        if inbox:
            whole = self._solved_in_its_frame(inbox, marker, mask)
            result = whole[faces.within(self.reach, mask.shape)]
        else:
            whole = result = self.worker.run(self._plan, marker, mask)

        visit = exchange.Visit(result, pieces={}, matters=set())
        for direction in directions:
            part = faces.facing(direction, self.reach)
            values = arrays.to_numpy(result[part])
            piece = visit.pieces[direction] = np.empty(values.shape, self._record)
            piece["value"] = values
            piece["mask"] = arrays.to_numpy(mask[part])

            if direction in inbox:
                before = inbox[direction]["value"]
                after = arrays.to_numpy(whole[faces.beyond(direction, self.reach, mask.shape)])
            else:
                before = self._neutral
                after = values
            is_a_wall = after != after  # A NaN never changes, and never spreads.
            if not ((after == before) | is_a_wall).all():
                visit.matters.add(direction)
        return visit
