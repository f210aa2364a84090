"""Vincent's reconstructions: vectorised raster sweeps, then a queue that serves the best first.

Threads take bands of the table. Keys only fall, so a stale value read across a band's edge is
still a valid one. What has to cross an edge is left to a last queue over the whole table.
"""

import functools
import itertools

import numpy as np

from gpumorph.backend.cpu import priority, threads
from gpumorph.backend.cpu.field import Field
from gpumorph.backend.cpu.kernel import Kernel, whole
from gpumorph.backend.keys import Codec
from gpumorph.planning.grid import Grid
from gpumorph.planning.plan import Reconstruct

# A sweep is so much cheaper per pixel than the queue that it pays while this share changes.
_WORTHWHILE_CHANGE, _MAX_PAIRS = 1 / 100, 12
_SWEPT_AT_ONCE = 2**26  # cells times neighbours, so that Ctrl-C is noticed

_SWEEP = Kernel("reconstruct.sweep", "out", "in", np.int64, int, int, int, int)


def apply(
    step: Reconstruct, marker: np.ndarray, mask: np.ndarray, out: np.ndarray | None
) -> np.ndarray:
    grid = Grid.of(step.shape, step.window, mask.itemsize, shared=True)
    field = Field(grid, Codec.of(step.dtype, step.dilate, omit_nan=True), marker, mask)
    reach = field.begin
    team = max(min(threads.count(64 * mask.size), grid.size // (8 * reach)), 1)
    cuts = [field.begin + whole(grid.size * i // team, mask.itemsize) for i in range(team + 1)]
    bands = list(itertools.pairwise(cuts))

    if step.method == "sequential":
        while sum(threads.each(functools.partial(_sweep_pair, field), bands)):
            pass
        return field.result(step.shape, step.dtype, out)

    def settle(band: tuple[int, int]) -> None:
        worthwhile = _WORTHWHILE_CHANGE * (band[1] - band[0]) * mask.itemsize
        for _ in range(_MAX_PAIRS if step.method == "hybrid" else 0):
            if _sweep_pair(field, band) < worthwhile:
                break
        priority.settle(field, band, [band])

    threads.each(settle, bands)
    if edges := [(cut - reach, cut + reach) for cut in cuts[1:-1]]:
        priority.settle(field, (field.begin, field.end), edges)
    return field.result(step.shape, step.dtype, out)


def _sweep_pair(field: Field, band: tuple[int, int]) -> int:
    """Sweep a band forward and backward, and return the number of changes."""
    kernel, offsets = _SWEEP.compiled(field.keys.itemsize), field.offsets
    piece = whole(_SWEPT_AT_ONCE // (len(offsets) + 1) + 1, 1)
    pieces = [(at, min(at + piece, band[1])) for at in range(*band, piece)]
    changes = 0
    for direction in (1, -1):
        earlier, flows = offsets[offsets * direction < 0], -direction in offsets
        for begin, end in pieces[::direction]:
            threads.check_interrupt()
            changes += kernel(field.keys, field.floors, earlier, begin, end, direction, flows)
    return changes
