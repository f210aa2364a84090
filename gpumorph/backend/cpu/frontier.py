"""Repeated steps of a small window, visiting only the cells that the last step has changed."""

import numpy as np

from gpumorph.backend import keys as codecs
from gpumorph.backend.cpu import jit, threads
from gpumorph.backend.cpu.arithmetic import higher
from gpumorph.backend.cpu.bits import above, trailing_zeros
from gpumorph.backend.cpu.field import Field
from gpumorph.backend.cpu.lanes import lanes, load
from gpumorph.planning.grid import Grid
from gpumorph.planning.plan import Filter

_WORK_PER_CALL = 2**25


def apply(
    step: Filter, image: np.ndarray, limit: np.ndarray | None, out: np.ndarray | None
) -> np.ndarray:
    """Apply all of the step's repeats."""
    width, grid = image.itemsize, Grid.of(step.shape, step.window, image.itemsize)
    codec = codecs.Codec.of(step.dtype, step.dilate, step.omit_nan)
    field = Field(grid, codec, image, limit, codec.encode(step.outside, step.dtype))
    ghosts = grid.ghosts(step.mode) + field.begin
    field.keys[ghosts[:, 0]] = field.keys[ghosts[:, 1]]

    tables = field.keys, field.floors, field.offsets
    # Memory that a small frontier never touches is never really taken.
    places, values = np.empty(2 * field.end, np.int64), np.empty(field.end, field.keys.dtype)
    lists = places, values, np.zeros(field.end, np.uint8), ghosts.reshape(-1)
    count = _find.compiled(width)(*tables, places, field.begin, field.begin + grid.size)
    left = min(step.repeats, image.size)
    while count and left:
        threads.check_interrupt()
        count, left = _advance.compiled(width)(*tables, *lists, count, left)
    del tables, lists, places, values
    return field.result(step.shape, step.dtype, out)


@jit.kernel("in", "in", np.int64, np.int64, int, int)
def _find(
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
        able, mine = 0, load(keys, x)
        for neighbour in range(len(offsets)):
            other = x - offsets[neighbour]
            able |= above(load(keys, other), higher(mine, load(floors, other)))
        while able:
            places[count] = x + trailing_zeros(able)
            count += 1
            able ^= 1 << trailing_zeros(able)
    return count


@jit.kernel("out", "in", np.int64, np.int64, "out", np.uint8, np.int64, int, int)
def _advance(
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
    work, half = 0, len(values)
    while count and steps and work < _WORK_PER_CALL:
        # All values are read first, so that none travels further than one step.
        for i in range(count):
            place = np.uint64(places[i])
            places[half + i], values[i], listed[place] = places[i], keys[place], 0
        old, count = count, 0
        for i in range(old):
            for neighbour in range(len(offsets)):
                other = np.uint64(places[half + i] - offsets[neighbour])
                new = max(values[i], floors[other])
                if new < keys[other]:
                    keys[other] = new
                    if not listed[other]:
                        listed[other], places[count] = 1, other
                        count += 1
        for i in range(0, len(ghosts), 2):
            if keys[ghosts[i]] != keys[ghosts[i + 1]]:
                keys[ghosts[i]], places[count] = keys[ghosts[i + 1]], ghosts[i]
                count += 1
        work += 16 + old * len(offsets) + len(ghosts)
        steps -= 1
    return count, steps
