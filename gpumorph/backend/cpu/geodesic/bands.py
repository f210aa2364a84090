"""A reconstruction's table, cut into a band for each thread.

Keys only fall, so a stale value read across a band's edge is still a valid one.
"""

import itertools

import numpy as np

from gpumorph.backend.cpu import threads
from gpumorph.backend.cpu.kernel import whole
from gpumorph.backend.cpu.padded import Field
from gpumorph.backend.keys import Codec
from gpumorph.planning.geodesic.steps import Reconstruct
from gpumorph.planning.grid import Grid

Band = tuple[int, int]


def in_bands(step: Reconstruct, marker: np.ndarray, mask: np.ndarray) -> tuple[Field, list[Band]]:
    grid = Grid.of(step.shape, step.window, mask.itemsize, shared=True)
    field = Field(grid, Codec.of(step.dtype, step.dilate, omit_nan=True), marker, mask)
    team = max(min(threads.count(64 * mask.size), grid.size // (8 * field.begin)), 1)
    cuts = [field.begin + whole(grid.size * i // team, mask.itemsize) for i in range(team + 1)]
    return field, list(itertools.pairwise(cuts))
