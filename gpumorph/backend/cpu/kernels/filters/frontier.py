"""Repeated erosions that visit only the frontier: the cells that the last step has changed.

After Barrera and Hirata's frontier-based elementary operators, except that a step reads the last
step's values and not its own. A step costs one test for each cell of the frontier and each
neighbour. `gpumorph.backend.cpu.padded` explains the tables `keys` and `floors`.
"""

import numpy as np

from gpumorph.backend.cpu.kernels import jit
from gpumorph.backend.cpu.kernels.arithmetic import higher
from gpumorph.backend.cpu.kernels.bits import above, trailing_zeros
from gpumorph.backend.cpu.kernels.lanes import lanes, load

# `advance` returns to Python after about this many tests, so that Ctrl-C is noticed.
_WORK_PER_CALL = 2**25
_WORK_PER_STEP = 16  # what a step costs beside its tests


def find(
    keys: np.ndarray,
    floors: np.ndarray,
    offsets: np.ndarray,
    places: np.ndarray,
    begin: int,
    end: int,
) -> int:
    """List in `places` the cells that can lower a neighbour, and return their number.

    `offsets` leads from a cell to the neighbours that it takes values from, so the cell gives its
    own value to those at the opposite offsets. The cells from `begin` to `end` are searched.
    """
    jit.compact()
    count = 0
    for x in range(begin, end, lanes(keys)):
        can_lower = 0  # a bit for each lane
        own_keys = load(keys, x)
        for neighbour in range(len(offsets)):
            other = x - offsets[neighbour]
            can_lower |= above(load(keys, other), higher(own_keys, load(floors, other)))
        while can_lower:
            places[count] = x + trailing_zeros(can_lower)
            count += 1
            can_lower ^= 1 << trailing_zeros(can_lower)
    return count


def advance(
    keys: np.ndarray,
    floors: np.ndarray,
    offsets: np.ndarray,
    places: np.ndarray,
    values: np.ndarray,
    listed: np.ndarray,
    ghosts: np.ndarray,
    count: int,
    steps: int,
) -> tuple[int, int]:
    """Take up to `steps` steps. Return the frontier's size, and the steps that are left.

    The first half of `places` lists the frontier's `count` cells. During a step, the second half
    and `values` hold the old frontier's cells and keys. `listed` flags the cells of the new
    frontier. `ghosts` has pairs of places: a cell of the margin, and the pixel that the border mode
    puts there.
    """
    jit.compact()
    work = 0
    half = len(values)
    while count and steps and work < _WORK_PER_CALL:
        # All values are read first, so that none travels further than one step.
        for i in range(count):
            place = np.uint64(places[i])
            key = keys[place]
            places[half + i] = places[i]
            values[i] = key
            listed[place] = 0

        # The old frontier lowers its neighbours, and those that change are the new frontier.
        old_count = count
        count = 0
        for i in range(old_count):
            for neighbour in range(len(offsets)):
                other = np.uint64(places[half + i] - offsets[neighbour])
                lowered = max(values[i], floors[other])
                if lowered < keys[other]:
                    keys[other] = lowered
                    if not listed[other]:
                        listed[other] = 1
                        places[count] = other
                        count += 1

        # A cell of the margin follows its pixel, and then joins the frontier too.
        for i in range(0, len(ghosts), 2):
            ghost = ghosts[i]
            original = ghosts[i + 1]
            if keys[ghost] != keys[original]:
                keys[ghost] = keys[original]
                places[count] = ghost
                count += 1

        work += _WORK_PER_STEP + old_count * len(offsets) + len(ghosts)
        steps -= 1
    return count, steps
