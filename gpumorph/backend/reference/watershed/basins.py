"""Basins by serving the pixels in the order of their costs."""

import heapq

import numpy as np

from gpumorph.backend.keys import key_dtype
from gpumorph.backend.shared.margins import Margins, ranks
from gpumorph.backend.shared.watershed import finished, free_steps, marked_pixels
from gpumorph.planning.watershed.step import Basins


class _Tables:
    """The flat tables, with margins, on which the basins can be flooded pixel by pixel.

    - `levels` has integers that order like the levels. The highest is flooded first.
    - `steps` has each pixel's distance across its plateau, which is 0 at a marker. It is `free`
      until the pixel is reached, and `free + 1` at a wall: the margin, and pixels outside the mask.
    - `labels` has each pixel's label, which is 0 until the pixel is reached.
    """

    def __init__(self, step: Basins, operands: list[np.ndarray]) -> None:
        """Fill the tables from the step's operands, which `Basins` describes."""
        levels, markers, *mask_and_known = operands
        marked = marked_pixels(*operands[1:3])
        self.free = free_steps(step)
        steps = np.where(marked, 0, self.free)
        if mask_and_known:
            steps += mask_and_known[0] == 0  # from `free` to a wall
        if len(mask_and_known) == 2:
            known = mask_and_known[1]
            np.copyto(steps, known - 1, where=known != 0)

        key = key_dtype(levels.dtype)
        self.margins = Margins(levels.shape, step.window)
        self.levels = self.margins.table(ranks(levels), np.iinfo(key).min, key)
        self.steps = self.margins.table(steps, self.free + 1, step.counter)
        self.labels = self.margins.table(markers * marked, 0, markers.dtype)


def run(
    step: Basins, operands: list[np.ndarray], out: np.ndarray | None
) -> np.ndarray | tuple[np.ndarray, np.ndarray]:
    tables = _Tables(step, operands)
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
    inner = tables.margins.inner
    return finished(step, inner(tables.labels).copy(), inner(tables.steps), operands)
