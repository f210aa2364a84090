"""A reconstruction's table, cut into a band for each thread.

Keys only fall, so a stale value read across a band's edge is still a valid one.
"""

import itertools
from collections.abc import Callable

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


def across_edges(bands: list[Band], reach: int, settle: Callable[[Band, list[Band]], bool]) -> None:
    """Carry values across the edges of bands that are each stable.

    ``settle(band, unsettled)`` makes a band stable and tells whether it changed. In each round the
    bands lie across the edges of the last. A path that winds on and on is left to one thread.
    """
    first = bands[0][0]
    last = bands[-1][1]
    cuts = [cut for cut, _ in bands[1:]]
    middles = [begin + (end - begin) // (2 * reach or 2) * (reach or 1) for begin, end in bands]
    layouts = [*itertools.pairwise([first, *middles, last])], bands

    def edges(band: Band) -> list[Band]:
        return [(cut - reach, cut + reach) for cut in cuts if band[0] < cut < band[1]]

    for layout in itertools.islice(itertools.cycle(layouts), 4 * len(bands) * (len(bands) > 2)):
        if not (busy := [band for band in layout if edges(band)]):
            return
        changes = threads.each(lambda band: settle(band, edges(band)), busy)
        cuts = sorted({*itertools.chain(*itertools.compress(busy, changes))} - {first, last})
    if cuts:
        settle((first, last), edges((first, last)))
