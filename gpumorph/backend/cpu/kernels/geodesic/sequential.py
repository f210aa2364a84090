"""The kernel of `gpumorph.backend.cpu.geodesic.sequential`: one raster sweep of Vincent's method.

A sweep takes one vector operation for each earlier neighbour of each vector of cells.
"""

import numpy as np

from gpumorph.backend.cpu.kernels import jit
from gpumorph.backend.cpu.kernels.arithmetic import higher, lower
from gpumorph.backend.cpu.kernels.bits import above, bits_set, flow_backward, flow_forward
from gpumorph.backend.cpu.kernels.lanes import lanes, load, store


def sweep(
    keys: np.ndarray,
    floors: np.ndarray,
    earlier: np.ndarray,
    begin: int,
    end: int,
    direction: int,
    flows: int,
) -> int:
    """Lower each key to its least `earlier` neighbour, but not below its floor.

    Return the number of keys that fell. The margin's walls end each row, so the cells from `begin`
    to `end` are swept as one line. If the previous cell of the line is a neighbour, `flows` lets
    keys pass along a whole vector.
    """
    jit.compact()
    lane_count = lanes(keys)
    changes = 0
    x = begin if direction > 0 else end - lane_count
    while begin <= x < end:
        old = load(keys, x)
        new = old
        for neighbour in range(len(earlier)):
            new = lower(new, load(keys, x + earlier[neighbour]))
        floor = load(floors, x)
        new = higher(new, floor)

        if above(old, new):
            if flows:
                new = flow_forward(new, floor) if direction > 0 else flow_backward(new, floor)
            store(keys, x, new)
            changes += bits_set(above(old, new))
        x += direction * lane_count
    return changes
