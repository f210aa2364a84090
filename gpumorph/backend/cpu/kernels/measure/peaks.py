"""The kernels of `label_peaks` and `spaced` in `gpumorph.backend.cpu.measure`."""

from typing import Any

import numpy as np

from gpumorph.backend.cpu.kernels import jit
from gpumorph.backend.cpu.kernels.constants import LABEL, LENGTH, RUN, START
from gpumorph.backend.cpu.kernels.pixels import pixel


@jit.helper
def _order(bits: Any, magnitude: int, flip: int) -> int:
    jit.inline()
    return -(bits & magnitude) if magnitude != 0 and bits < 0 else bits ^ flip


def unbeaten(
    runs: np.ndarray,
    rows: np.ndarray,
    boxes: np.ndarray,
    labels: np.ndarray,
    image: np.ndarray,
    offsets: np.ndarray,
    marks: np.ndarray,
    shape: tuple[int, int, int],
    width: int,
    magnitude: int,
    flip: int,
) -> None:
    """Mark the pixels that none of their label beats. A window stays within its label's box."""
    _, tall, wide = shape
    for n in range(len(rows)):
        start = runs[n * RUN + START]
        label = runs[n * RUN + LABEL]
        box = boxes[6 * rows[n] :]
        z = start // wide // tall
        y = start // wide % tall
        first = start % wide
        for x in range(first, first + runs[n * RUN + LENGTH]):
            at = np.uint64(start + x - first)
            own = _order(image[at], magnitude, flip)
            cell = 0
            while not marks[at] and cell < len(offsets):
                plane = min(max(z + offsets[cell], box[0]), box[3] - 1)
                row = min(max(y + offsets[cell + 1], box[1]), box[4] - 1)
                other = (plane * tall + row) * wide + min(
                    max(x + offsets[cell + 2], box[2]), box[5] - 1
                )
                if (
                    _order(image[np.uint64(other)], magnitude, flip) > own
                    and pixel(labels, width, other) == label
                ):
                    break
                cell += 3
            else:
                marks[at] = 1


def spaced(
    points: np.ndarray,
    groups: np.ndarray,
    cells: np.ndarray,
    around: np.ndarray,
    latest: np.ndarray,
    earlier: np.ndarray,
    spacing: int,
    norm: int,
) -> None:
    """Keep each point that no kept one of its group is too near to. The groups follow each other.

    The kept points of a cell are a list from `latest` through `earlier`, counted from 1. The others
    get -1 there. A `norm` of 0 stands for the maximum.
    """
    rank = len(points) // len(cells)
    for n in range(len(cells)):
        is_free = True
        for step in around:
            other = latest[cells[n] + step] - 1
            while is_free and other >= 0 and groups[other] == groups[n]:
                far = 0
                for a in range(rank):
                    gap = abs(points[n * rank + a] - points[other * rank + a])
                    far = max(far, gap) if norm == 0 else far + (gap if norm == 1 else gap * gap)
                is_free = far >= (spacing * spacing if norm == 2 else spacing)
                other = earlier[other] - 1
        earlier[n] = latest[cells[n]] if is_free else -1
        if is_free:
            latest[cells[n]] = n + 1
