"""Basins by serving the pixels in the order of their costs."""

import heapq
from typing import Any

import numpy as np

from gpumorph.backend.shared.watershed import Tables
from gpumorph.planning.watershed.step import Basins


def run(step: Basins, operands: list[np.ndarray], out: np.ndarray | None) -> Any:
    tables = Tables(step, operands)
    offsets = tables.margins.offsets.tolist()
    free = int(tables.free)
    cells = tables.steps.size
    levels, steps, labels = (t.tolist() for t in (tables.levels, tables.steps, tables.labels))
    for cell in range(cells):
        if steps[cell] == free and any(levels[cell + by] > levels[cell] for by in offsets):
            steps[cell] = 0

    def cost(cell: int) -> tuple[int, int]:
        return -levels[cell], steps[cell]

    # Only in a chunk can a pixel's cheapest neighbour have no label yet.
    unknown = np.iinfo(step.dtype).max if step.dtype.kind != "b" else True
    queue = sorted((cost(cell), cell) for cell in range(cells) if steps[cell] < free)
    while queue:
        cell = heapq.heappop(queue)[1]
        near = [cell + by for by in offsets]
        if not labels[cell]:
            least = min(map(cost, near))
            labels[cell] = min(labels[other] or unknown for other in near if cost(other) == least)
        for other in near:
            if steps[other] == free and levels[other] == levels[cell]:
                steps[other] = steps[cell] + 1
                heapq.heappush(queue, (cost(other), other))
    tables.steps[:] = steps
    tables.labels[:] = labels
    return tables.result(out)
