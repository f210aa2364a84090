"""The kernels of `label_peaks` and `spaced` in `gpumorph.backend.cpu.measure`."""

import numpy as np

from gpumorph.backend.cpu.kernels import jit
from gpumorph.backend.cpu.kernels.constants import LABEL, LENGTH, RUN, START
from gpumorph.backend.cpu.kernels.measure.constants import (
    CITYBLOCK_NORM,
    EUCLIDEAN_NORM,
    MAXIMUM_NORM,
    REMOVED,
)
from gpumorph.backend.cpu.kernels.pixels import pixel

# The columns of a box, and their number.
_Z_START, _Y_START, _X_START, _Z_STOP, _Y_STOP, _X_STOP, _BOX = range(7)
# The columns of an offset, and their number.
_DZ, _DY, _DX, _OFFSET = range(4)

_COMPARISONS_PER_CALL = 2**24  # The kernel then returns to Python, so that Ctrl-C is noticed.


@jit.helper
def _order(bits: int, magnitude: int, flip: int) -> int:
    """Return an integer that orders like the pixel with these bits, with -0.0 equal to 0.0."""
    jit.inline()
    if magnitude != 0 and bits < 0:  # a negative float
        return -(bits & magnitude)
    return bits ^ flip


def unbeaten(
    runs: np.ndarray,
    rows: np.ndarray,
    boxes: np.ndarray,
    labels: np.ndarray,
    image: np.ndarray,
    offsets: np.ndarray,
    marks: np.ndarray,
    budgets: np.ndarray,
    shape: tuple[int, int, int],
    label_bytes: int,
    magnitude: int,
    flip: int,
) -> int:
    """Set `marks` at the pixels of `runs` that no pixel of the same label exceeds at `offsets`.

    An offset stops at the side of the label's box, and `rows` has each run's row in `boxes`. A
    pixel costs one comparison for each offset up to the first that beats it. Each label pays
    from its entry of `budgets`, and is passed over once that is negative.

    Return the number of runs that are done, which may be less than all.
    """
    _, height, width = shape
    spent = 0
    for n in range(len(rows)):
        if spent > _COMPARISONS_PER_CALL:
            return n
        budget = budgets[rows[n]]
        start = runs[n * RUN + START]
        label = runs[n * RUN + LABEL]
        box = boxes[_BOX * rows[n] :]
        z = start // width // height
        y = start // width % height
        first = start % width

        for x in range(first, first + runs[n * RUN + LENGTH]):
            if budget < 0:
                break
            at = np.uint64(start + x - first)
            own = _order(image[at], magnitude, flip)
            cell = 0
            while cell < len(offsets):
                other_z = min(max(z + offsets[cell + _DZ], box[_Z_START]), box[_Z_STOP] - 1)
                other_y = min(max(y + offsets[cell + _DY], box[_Y_START]), box[_Y_STOP] - 1)
                row_start = (other_z * height + other_y) * width
                other_x = min(max(x + offsets[cell + _DX], box[_X_START]), box[_X_STOP] - 1)
                other = row_start + other_x
                is_higher = _order(image[np.uint64(other)], magnitude, flip) > own
                if is_higher and pixel(labels, label_bytes, other) == label:
                    break
                cell += _OFFSET
            else:  # No neighbour has beaten the pixel.
                marks[at] = 1
            budget -= cell // _OFFSET + 1

        spent += budgets[rows[n]] - budget
        budgets[rows[n]] = budget
    return len(rows)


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
    """Keep each point unless an earlier kept point of its group is nearer than `spacing`.

    The points of a group are consecutive. `cells` has each point's cell in a grid, and a point is
    compared only with the kept points in the cells at the flat offsets `around`.

    The kept points of a cell form a linked list: `latest` has each cell's last point, and `earlier`
    each point's predecessor. Links count from 1, so 0 ends a list. A point that is not kept gets
    `REMOVED` in `earlier`.
    """
    rank = len(points) // len(cells)
    for n in range(len(cells)):
        is_kept = True
        for step in around:
            other = latest[cells[n] + step] - 1
            while is_kept and other >= 0 and groups[other] == groups[n]:
                distance = 0  # The Euclidean distance stays squared.
                for axis in range(rank):
                    gap = abs(points[n * rank + axis] - points[other * rank + axis])
                    if norm == MAXIMUM_NORM:
                        distance = max(distance, gap)
                    else:
                        distance += gap if norm == CITYBLOCK_NORM else gap * gap
                is_kept = distance >= (spacing * spacing if norm == EUCLIDEAN_NORM else spacing)
                other = earlier[other] - 1

        earlier[n] = latest[cells[n]] if is_kept else REMOVED
        if is_kept:
            latest[cells[n]] = n + 1
