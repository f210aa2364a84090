"""The kernels of `gpumorph.backend.cpu.geodesic.sequential`, which explains them."""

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
    """The margin's walls end each row, so the table is swept as one line."""
    jit.compact()
    n = lanes(keys)
    changes = 0
    x = begin if direction > 0 else end - n
    while begin <= x < end:
        new = old = load(keys, x)
        for neighbour in range(len(earlier)):
            new = lower(new, load(keys, x + earlier[neighbour]))
        floor = load(floors, x)
        new = higher(new, floor)
        if above(old, new):
            if flows:
                new = flow_forward(new, floor) if direction > 0 else flow_backward(new, floor)
            store(keys, x, new)
            changes += bits_set(above(old, new))
        x += direction * n
    return changes
