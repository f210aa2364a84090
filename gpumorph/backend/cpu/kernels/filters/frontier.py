"""The kernels of `gpumorph.backend.cpu.filters.frontier`, which explains them."""

import numpy as np

from gpumorph.backend.cpu.kernels import jit
from gpumorph.backend.cpu.kernels.arithmetic import higher
from gpumorph.backend.cpu.kernels.bits import above, trailing_zeros
from gpumorph.backend.cpu.kernels.lanes import lanes, load

_WORK_PER_CALL = 2**25


def find(
    keys: np.ndarray,
    floors: np.ndarray,
    offsets: np.ndarray,
    places: np.ndarray,
    begin: int,
    end: int,
) -> int:
    """List the cells that can lower a neighbour, and return their number."""
    jit.compact()
    count = 0
    for x in range(begin, end, lanes(keys)):
        able = 0
        mine = load(keys, x)
        for neighbour in range(len(offsets)):
            other = x - offsets[neighbour]
            able |= above(load(keys, other), higher(mine, load(floors, other)))
        while able:
            places[count] = x + trailing_zeros(able)
            count += 1
            able ^= 1 << trailing_zeros(able)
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
    """Take some steps, and return the frontier's size and the steps that are left."""
    jit.compact()
    work = 0
    half = len(values)
    while count and steps and work < _WORK_PER_CALL:
        # All values are read first, so that none travels further than one step.
        for i in range(count):
            place = np.uint64(places[i])
            places[half + i], values[i], listed[place] = places[i], keys[place], 0
        old = count
        count = 0
        for i in range(old):
            for neighbour in range(len(offsets)):
                other = np.uint64(places[half + i] - offsets[neighbour])
                new = max(values[i], floors[other])
                if new < keys[other]:
                    keys[other] = new
                    if not listed[other]:
                        listed[other] = 1
                        places[count] = other
                        count += 1
        for i in range(0, len(ghosts), 2):
            if keys[ghosts[i]] != keys[ghosts[i + 1]]:
                keys[ghosts[i]], places[count] = keys[ghosts[i + 1]], ghosts[i]
                count += 1
        work += 16 + old * len(offsets) + len(ghosts)
        steps -= 1
    return count, steps
