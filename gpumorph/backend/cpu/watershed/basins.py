"""Basins in three stages, none of which sorts the pixels.

`Tables` describes the levels, the steps and the labels. The highest level is flooded first.

1. The flood enters a plateau at each pixel that has a higher neighbour. A queue counts the steps
   from there across the rest of the plateau. The levels are hashed into shares, and each share has
   its own queue and thread, since plateaus of different levels have no cell in common.
2. Each pixel gets a bit for each of its cheapest neighbours. Those are the neighbours with the
   highest level, and at that level with the fewest steps.
3. Threads follow those bits back to the markers, and label every pixel on the way. Where two
   threads meet, both write the same label.
"""

import itertools
from typing import Any

import numpy as np

from gpumorph.backend.cpu import threads
from gpumorph.backend.cpu.kernel import Kernel
from gpumorph.backend.cpu.kernels.constants import BLOCK, PIECE
from gpumorph.backend.cpu.kernels.watershed.constants import (
    NEIGHBOURS_IN_A_PLANE,
    SCANNED,
    SPREAD_STATE,
)
from gpumorph.backend.shared.watershed import Tables
from gpumorph.integers import ceil_div
from gpumorph.planning.watershed.step import Basins

# A kernel returns after about this many cells times neighbours, so that Ctrl-C is noticed.
_AT_ONCE = 2**24
# Each thread has room for a path of this many cells. A longer path is left to a single thread.
_SHORT_PATH = 2**18
# These two estimates are in the units of `threads.count`.
_WORK_PER_CELL = 64  # in `spread` and `follow`
_WORK_PER_NEIGHBOUR = 8  # of each cell, in `start` and `choose`
_BANDS_PER_THREAD = 4

# Among a kernel's parameters, this stands for an array of the dtype `Basins.counter`, which can
# hold any number of steps and any cell's index.
_COUNTER = object()


def _for_each_counter(name: str, *parameters: object) -> dict[int, Kernel]:
    """Declare a kernel for counters of 32 and 64 bits. Return both, by the counter's item size."""
    kernels = {}
    for counter in (np.dtype(np.int32), np.dtype(np.int64)):
        kernels[counter.itemsize] = Kernel(
            f"watershed.basins.{name}",
            *(counter.type if parameter is _COUNTER else parameter for parameter in parameters),
            usual=None if counter == np.int32 else (),  # Only a huge image needs 64 bits.
            variant=f"_{8 * counter.itemsize}",
        )
    return kernels


_START = _for_each_counter(
    "start",
    "in",  # levels
    _COUNTER,  # steps
    np.int64,  # offsets: to the neighbours, in the flat tables
    int,  # begin: the first cell
    int,  # end: the cell after the last
    np.int64,  # waiting: gets the number of cells that may join a queue, by block and share
    np.int64,  # scratch
    np.int64,  # counter: the next item
    int,  # items: the number of blocks
    int,  # most: the items that one call may claim
)
_SPREAD = _for_each_counter(
    "spread",
    "in",  # levels
    _COUNTER,  # steps
    np.int64,  # offsets: to the neighbours, in the flat tables
    _COUNTER,  # queue: room for the cells of this share
    _COUNTER,  # late: the cells whose steps are known already, sorted by their steps
    np.int64,  # state: what the kernel keeps between calls
    int,  # share: this thread's share of the levels
    int,  # shares: the number of shares
    int,  # most: about how many cells this call may serve
)
_CHOOSE = _for_each_counter(
    "choose",
    "in",  # levels
    _COUNTER,  # steps
    np.int64,  # offsets: to the neighbours, in the flat tables
    np.int32,  # cheapest: planes of zeros, which get the bits of the cheapest neighbours
    int,  # begin: the first cell
    int,  # end: the cell after the last
    np.int64,  # scratch: the highest level and the fewest steps, for each cell of a piece
    np.int64,  # counter: the next item
    int,  # items: the number of blocks
    int,  # most: the items that one call may claim
)
_FOLLOW = _for_each_counter(
    "follow",
    "out",  # labels
    np.int32,  # cheapest: the planes of bits from `choose`
    np.int64,  # offsets: to the neighbours, in the flat tables
    _COUNTER,  # path: room for the cells that wait for a neighbour's label
    int,  # flip: the bits to flip in a label, so that it orders as a signed number
    int,  # is_plain: whether there is one plane, and the flood reaches every cheapest neighbour
    int,  # begin: the first cell
    int,  # end: the cell after the last
)

# Flipping these bits turns True into the highest signed byte, which makes it the highest label.
_BOOL_FLIP = 0x7F ^ 1


def run(
    step: Basins, operands: list[np.ndarray], out: np.ndarray | None
) -> np.ndarray | tuple[np.ndarray, np.ndarray]:
    """Return the labels. For a chunk of a Dask array, return its steps too, as `Tables` does."""
    tables = Tables(step, operands, threads.in_parts)
    margins = tables.margins
    steps = tables.steps
    costs = (tables.levels, steps, margins.offsets)
    width = tables.levels.itemsize
    counter_width = step.counter.itemsize
    neighbours = len(margins.offsets)
    size = margins.end - margins.begin
    most = _AT_ONCE // (neighbours + 1) + 1
    blocks = ceil_div(size, BLOCK)
    by_blocks: dict[str, Any] = {
        "items": blocks,
        "work": _WORK_PER_NEIGHBOUR * size * neighbours,
        "scratch": (2 * PIECE, np.int64),
    }

    if tables.is_chunk:
        # Other chunks have given some cells their steps. `spread` finds the cells with 1 step by
        # itself. A cell with more steps is served late, when the queue reaches that number.
        known = np.flatnonzero((steps > 1) & (steps < tables.free))
        late = known[np.argsort(steps[known])].astype(step.counter)
        shares = 1
    else:
        late = np.empty(0, step.counter)
        team = threads.count(_WORK_PER_CELL * size)
        shares = 1 << (team.bit_length() - 1)  # The kernels' hash needs a power of two.

    # Count the steps across the plateaus. Given an empty `waiting`, `start` finds the cells with 0
    # steps. Its second pass finds the cells with 1 step, and counts the cells for each queue.
    waiting = np.zeros((blocks, shares), np.int64)
    start = _START[counter_width].compiled(width)
    threads.run(start, (*costs, margins.begin, margins.end, waiting[:0]), **by_blocks)
    threads.run(start, (*costs, margins.begin, margins.end, waiting), **by_blocks)

    def spread(share: int) -> None:
        """Count the steps across the plateaus of one share of the levels."""
        # The kernel writes one entry beyond the queue's tail, which saves it a branch.
        queue = np.empty(waiting[:, share].sum() + 1, step.counter)
        state = np.zeros(SPREAD_STATE, np.int64)
        state[SCANNED] = margins.begin
        kernel = _SPREAD[counter_width].compiled(width)
        while not kernel(*costs, queue, late, state, share, shares, most):
            threads.check_interrupt()

    threads.each(spread, list(range(shares)))

    # Mark each pixel's cheapest neighbours, and follow them back to the markers.
    planes = max(ceil_div(neighbours, NEIGHBOURS_IN_A_PLANE), 1)
    cheapest = np.zeros((planes, margins.size), np.int32)
    choose = _CHOOSE[counter_width].compiled(width)
    threads.run(choose, (*costs, cheapest, margins.begin, margins.end), **by_blocks)
    _follow(step, tables, cheapest, most)
    del cheapest  # Free the planes before the result is allocated.
    return tables.result(out)


def _follow(step: Basins, tables: Tables, cheapest: np.ndarray, most: int) -> None:
    """Label every pixel that has been reached, for `most` cells in each call of the kernel."""
    margins = tables.margins
    labels = tables.labels
    kernel = _FOLLOW[step.counter.itemsize].compiled(labels.itemsize)
    is_plain = len(cheapest) == 1 and not tables.is_chunk
    if labels.dtype.kind == "u":
        flip = -(1 << (8 * labels.itemsize - 1))  # the sign bit
    elif labels.dtype.kind == "b":
        flip = _BOOL_FLIP
    else:
        flip = 0

    def follow(band: tuple[int, int], room: int = _SHORT_PATH) -> bool:
        """Label a band of cells, or return False if a path needs more room."""
        path = np.empty(min(room, margins.size), step.counter)
        begin, end = band
        for at in range(begin, end, most):
            threads.check_interrupt()
            stop = min(at + most, end)
            if not kernel(labels, cheapest, margins.offsets, path, flip, is_plain, at, stop):
                return False
        return True

    size = margins.end - margins.begin
    team = threads.count(_WORK_PER_CELL * size)
    parts = _BANDS_PER_THREAD * team if team > 1 else 1
    cuts = [margins.begin + size * part // parts for part in range(parts + 1)]
    bands = list(itertools.pairwise(cuts))
    for band, is_done in zip(bands, threads.each(follow, bands), strict=True):
        if not is_done:
            follow(band, room=margins.size)  # No path is longer than the table.
