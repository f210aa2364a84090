"""Repeated steps of a small window, visiting only the cells that the last step has changed."""

import numpy as np

from gpumorph.backend import keys as codecs
from gpumorph.backend.cpu import threads
from gpumorph.backend.cpu.kernel import Kernel
from gpumorph.backend.cpu.padded import Field
from gpumorph.planning.filters.step import Filter
from gpumorph.planning.grid import Grid

_FIND = Kernel("filters.frontier.find", "in", "in", np.int64, np.int64, int, int, usual=(1,))
_ADVANCE = Kernel(
    "filters.frontier.advance",
    "out",
    "in",
    np.int64,
    np.int64,
    "out",
    np.uint8,
    np.int64,
    int,
    int,
    usual=(1,),
)


def run(step: Filter, operands: list[np.ndarray], out: np.ndarray | None) -> np.ndarray:
    """Apply all of the step's repeats."""
    image = operands[0]
    limit = operands[1] if operands[1:] else None
    width = image.itemsize
    grid = Grid.of(step.shape, step.window, image.itemsize)
    codec = codecs.Codec.of(step.dtype, step.dilate, step.omit_nan)
    field = Field(grid, codec, image, limit, codec.encode(step.outside, step.dtype))
    ghosts = grid.ghosts(step.mode) + field.begin
    field.keys[ghosts[:, 0]] = field.keys[ghosts[:, 1]]

    tables = field.keys, field.floors, field.offsets
    # Memory that a small frontier never touches is never really taken.
    places = np.empty(2 * field.end, np.int64)
    values = np.empty(field.end, field.keys.dtype)
    lists = places, values, np.zeros(field.end, np.uint8), ghosts.reshape(-1)
    count = _FIND.compiled(width)(*tables, places, field.begin, field.begin + grid.size)
    left = min(step.repeats, image.size)
    while count and left:
        threads.check_interrupt()
        count, left = _ADVANCE.compiled(width)(*tables, *lists, count, left)
    del tables, lists, places, values
    return field.result(step.shape, step.dtype, out)
