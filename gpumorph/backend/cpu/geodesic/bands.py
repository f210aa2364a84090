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

Band = tuple[int, int]  # the first cell, and the cell after the last

_WORK_FOR_A_PIXEL = 64
_LEAST_REACHES = 8  # A band is at least this many times as long as a neighbour can be far.
_ROUNDS_FOR_A_BAND = 4  # after which one thread finishes the whole table


def in_bands(step: Reconstruct, marker: np.ndarray, mask: np.ndarray) -> tuple[Field, list[Band]]:
    """Return the padded tables of a marker and a mask, and a band of whole vectors per thread."""
    grid = Grid.of(step.shape, step.window, mask.itemsize, shared=True)
    field = Field(grid, Codec.of(step.dtype, step.dilate, omit_nan=True), marker, mask)

    reach = field.begin  # The margin before the first cell is as long as any offset.
    most_bands = grid.size // (_LEAST_REACHES * reach)
    team = max(min(threads.count(_WORK_FOR_A_PIXEL * mask.size), most_bands), 1)
    cuts = [field.begin + whole(grid.size * cut // team, mask.itemsize) for cut in range(team + 1)]
    return field, list(itertools.pairwise(cuts))


def across_edges(bands: list[Band], reach: int, settle: Callable[[Band, list[Band]], bool]) -> None:
    """Carry values across the edges between bands, each of which is stable by itself.

    ``settle(band, unsettled)`` makes a band stable, given the ranges in it that may not be, and
    tells whether anything changed. In each round, the bands lie across the edges of the round
    before. A path that winds through many rounds is left to one thread.
    """
    first, _ = bands[0]
    _, last = bands[-1]
    cuts = [begin for begin, _ in bands[1:]]  # the edges that values may still have to cross

    # The shifted bands end near the middles of the given ones. A multiple of the reach keeps their
    # ends on whole vectors, if the reach is whole vectors.
    step = max(reach, 1)
    middles = [begin + (end - begin) // (2 * step) * step for begin, end in bands]
    shifted_bands = [*itertools.pairwise([first, *middles, last])]

    def edges(band: Band) -> list[Band]:
        """Return the range of cells around each open cut inside a band."""
        begin, end = band
        return [(cut - reach, cut + reach) for cut in cuts if begin < cut < end]

    # Two bands have only one edge between them, which leaves nothing for threads to share.
    rounds = _ROUNDS_FOR_A_BAND * len(bands) if len(bands) > 2 else 0
    for number in range(rounds):
        layout = bands if number % 2 else shifted_bands
        busy = [band for band in layout if edges(band)]
        if not busy:
            return
        changes = threads.each(lambda band: settle(band, edges(band)), busy)

        # The ends of the bands that have changed are the cuts of the next round.
        ends = {end for band in itertools.compress(busy, changes) for end in band}
        cuts = sorted(ends - {first, last})

    if cuts:
        table = (first, last)
        settle(table, edges(table))
