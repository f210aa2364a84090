"""Repeated steps of a small window, visiting only the cells that the last step has changed."""

import numpy as np

from gpumorph.backend import keys as codecs
from gpumorph.backend.cpu import threads
from gpumorph.backend.cpu.kernel import Kernel
from gpumorph.backend.cpu.padded import Field
from gpumorph.planning.filters.step import Filter
from gpumorph.planning.grid import Grid

_FIND = Kernel(
    "filters.frontier.find",
    "in",  # keys: the padded image
    "in",  # floors: the lowest that each key may fall
    np.int64,  # offsets: of the neighbours that a cell takes values from
    np.int64,  # places: receives the first frontier
    int,  # begin: the first cell to search
    int,  # end: the end of those cells
    usual=(1,),
)
_ADVANCE = Kernel(
    "filters.frontier.advance",
    "out",  # keys: the padded image
    "in",  # floors: the lowest that each key may fall
    np.int64,  # offsets: of the neighbours that a cell takes values from
    np.int64,  # places: the frontier, and room for the one before it
    "out",  # values: room for the keys of a frontier
    np.uint8,  # listed: a flag for each cell of the new frontier
    np.int64,  # ghosts: pairs of a cell of the margin and the pixel that it repeats
    int,  # count: the cells in the frontier
    int,  # steps: how many are left to take
    usual=(1,),
)


def run(step: Filter, operands: list[np.ndarray], out: np.ndarray | None) -> np.ndarray:
    """Apply all of the step's repeats. `operands` is the image, and its limit if it has one."""
    image = operands[0]
    limit = operands[1] if len(operands) > 1 else None
    width = image.itemsize
    grid = Grid.of(step.shape, step.window, width)
    codec = codecs.Codec.of(step.dtype, step.dilate, step.omit_nan)
    field = Field(grid, codec, image, limit, codec.encode(step.outside, step.dtype))

    # A ghost is a cell of the margin that repeats a pixel, as the border mode says.
    ghosts = grid.ghosts(step.mode) + field.begin
    field.keys[ghosts[:, 0]] = field.keys[ghosts[:, 1]]

    # These have room for every cell, but pages that a small frontier never touches cost nothing.
    places = np.empty(2 * field.end, np.int64)
    values = np.empty(field.end, field.keys.dtype)
    listed = np.zeros(field.end, np.uint8)
    tables = field.keys, field.floors, field.offsets
    lists = places, values, listed, ghosts.reshape(-1)

    count = _FIND.compiled(width)(*tables, places, field.begin, field.begin + grid.size)
    steps_left = min(step.repeats, image.size)
    while count and steps_left:
        threads.check_interrupt()
        count, steps_left = _ADVANCE.compiled(width)(*tables, *lists, count, steps_left)

    del tables, lists, places, values, listed  # This makes room for the result.
    return field.result(step.shape, step.dtype, out)
