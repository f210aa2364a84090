"""Basins across chunks. A face carries its pixels' levels, steps and labels.

Steps only fall from one visit to the next. Once they rest, so do the labels, since each is taken
from a pixel of a lower cost.
"""

import dataclasses
from typing import Any

import dask.array as da
import numpy as np

from gpumorph import arrays
from gpumorph.arrays import Array
from gpumorph.backend.chunked import exchange, faces
from gpumorph.backend.chunked.worker import Worker, name_for
from gpumorph.planning.plan import Plan
from gpumorph.planning.watershed.step import Basins


def run(worker: Worker, step: Basins, operands: list[da.Array]) -> da.Array:
    reach, images = faces.thick(step.window.reach, *operands)
    name = name_for(step.name, worker, step, *images)
    return exchange.converged(
        name, _Solver(step, reach, worker, images[0].dtype), images, step.dtype
    )


class _Solver:
    def __init__(self, step: Basins, reach: faces.Place, worker: Worker, levels: np.dtype) -> None:
        self.reach = reach
        self.worker = worker
        self._step = dataclasses.replace(step, sources=(0, 1, 2, 3))
        self._plans = {
            lines: Plan.of(dataclasses.replace(self._step, lines=lines)) for lines in (False, True)
        }
        # The fields are the step's sources. Where a neighbour has nothing to tell, there is a wall.
        fields = {"level": levels, "label": step.dtype, "inside": bool, "known": step.counter}
        self.neutral = np.array((arrays.limits(levels)[0], 0, False, 0), list(fields.items()))

    def _solved(self, inbox: exchange.Inbox, lines: bool, *chunks: Array) -> list[Array]:
        given = [*chunks, True][:3]
        framed = [
            exchange.framed(chunks[0], values, self.reach, self.neutral[name], inbox, name)
            for name, values in zip(self.neutral.dtype.names or (), [*given, 0], strict=True)
        ]
        inner = faces.within(self.reach, chunks[0].shape)
        return [part[inner] for part in self.worker.run(self._plans[lines], *framed)]

    def solve(self, inbox: exchange.Inbox, *chunks: Array) -> Array:
        return self._solved(inbox, self._step.lines, *chunks)[0]

    def slabs(self, inbox: exchange.Inbox, parts: list[Any], *chunks: Array) -> list[np.ndarray]:
        found = [*chunks[:2], *self._solved(inbox, False, *chunks)]
        slabs = []
        for part in parts:
            levels, markers, labels, known = (arrays.to_numpy(x[part]) for x in found)
            slab = np.full(levels.shape, self.neutral)
            reached = slab["inside"] = known != 0
            slab["level"][reached] = levels[reached]
            slab["label"] = labels
            slab["known"] = np.where(markers != 0, 0, known)
            slabs.append(slab)
        return slabs
