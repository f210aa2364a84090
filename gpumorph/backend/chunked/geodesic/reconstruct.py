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
    """An `exchange.Solver`. Its chunks are the marker and the mask."""

    def __init__(self, step: Reconstruct, reach: faces.Place, worker: Worker) -> None:
        self.plan = Plan.of(dataclasses.replace(step, sources=(0, 1)))
        lowest, highest = arrays.limits(step.dtype)
        self.neutral = step.dtype.type(lowest if step.dilate else highest)
        self.reach = reach
        self.worker = worker

    def solve(self, inbox: exchange.Inbox, *chunks: Array) -> Array:
        """Frame both images with the neighbours' values, which thus are sources that stay put."""
        if not inbox:
            return self.worker.run(self.plan, *chunks)
        # With the neighbours' values in both the marker and the mask, those values spread into the
        # chunk but never change themselves.
        framed = [
            exchange.framed(chunk, chunk, self.reach, self.neutral, inbox) for chunk in chunks
        ]
        inner = faces.within(self.reach, chunks[0].shape)
        return self.worker.run(self.plan, *framed)[inner]

    def slabs(
        self, inbox: exchange.Inbox, parts: list[exchange.Part], *chunks: Array
    ) -> list[np.ndarray]:
        result = self.solve(inbox, *chunks)
        return [arrays.to_numpy(result[part]) for part in parts]
