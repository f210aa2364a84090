"""Basins by serving the pixels in the order of their costs."""

import heapq

import numpy as np

from gpumorph.backend.shared.watershed import Tables
from gpumorph.planning.watershed.step import Basins


def run(
    step: Basins, operands: list[np.ndarray], out: np.ndarray | None
) -> np.ndarray | tuple[np.ndarray, np.ndarray]:
    tables = Tables(step, operands)
    offsets = tables.margins.offsets.tolist()
    free = int(tables.free)
    levels = tables.levels.tolist()
    steps = tables.steps.tolist()
    labels = tables.labels.tolist()
    cells = range(len(steps))

    # A pixel that lies below a neighbour starts a plateau.
    for cell in cells:
        if steps[cell] == free and any(levels[cell + offset] > levels[cell] for offset in offsets):
            steps[cell] = 0

    def cost(cell: int) -> tuple[int, int]:
        return -levels[cell], steps[cell]

    # Only in a chunk can a cheapest neighbour have no label yet. It then counts as the highest.
    highest_label = True if step.dtype.kind == "b" else np.iinfo(step.dtype).max

    queue = sorted((cost(cell), cell) for cell in cells if steps[cell] < free)
    while queue:
        _, cell = heapq.heappop(queue)
        neighbours = [cell + offset for offset in offsets]
        if not labels[cell]:
            least_cost = min(map(cost, neighbours))
            cheapest = [other for other in neighbours if cost(other) == least_cost]
            labels[cell] = min(labels[other] or highest_label for other in cheapest)
        for other in neighbours:
            if steps[other] == free and levels[other] == levels[cell]:
                steps[other] = steps[cell] + 1
                heapq.heappush(queue, (cost(other), other))

    tables.steps[:] = steps
    tables.labels[:] = labels
    return tables.result(out)
