"""Basins in three passes, none of which sorts the pixels.

A pixel that lies below a neighbour starts a plateau, and a queue counts the steps across the rest
of the plateau. Each pixel then gets a bit for each of its cheapest neighbours. Threads follow those
bits back to the markers, and label every pixel on the way. Where two threads meet, both write the
same label.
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

_AT_ONCE = 2**24  # cells times neighbours, so that Ctrl-C is noticed
_SHORT_PATH = 2**18  # cells; a longer path is left to a single thread, which has room for any
_WORK_PER_CELL = 64
_BANDS_PER_THREAD = 4

_COUNTER = object()  # Among a kernel's parameters, this stands for an array of the step's counter.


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
    "in",  # the levels
    _COUNTER,  # the steps
    np.int64,  # the flat offsets of the neighbours
    int,  # the first cell
    int,  # the end of the cells
    np.int64,  # for each block and share, the cells that may join the queue; empty at first
    np.int64,  # the scratch memory
    np.int64,  # the counter of the blocks that have been claimed
    int,  # the number of blocks
    int,  # how many blocks this call may claim
)
_SPREAD = _for_each_counter(
    "spread",
    "in",  # the levels
    _COUNTER,  # the steps
    np.int64,  # the flat offsets of the neighbours
    _COUNTER,  # room for the queue
    _COUNTER,  # the cells whose steps are known already, sorted by their steps
    np.int64,  # the state between calls
    int,  # this thread's share of the levels
    int,  # the number of shares
    int,  # about how many cells this call may serve
)
_CHOOSE = _for_each_counter(
    "choose",
    "in",  # the levels
    _COUNTER,  # the steps
    np.int64,  # the flat offsets of the neighbours
    np.int32,  # the planes of bits for the cheapest neighbours, as zeros
    int,  # the first cell
    int,  # the end of the cells
    np.int64,  # the scratch memory
    np.int64,  # the counter of the blocks that have been claimed
    int,  # the number of blocks
    int,  # how many blocks this call may claim
)
_FOLLOW = _for_each_counter(
    "follow",
    "out",  # the labels
    np.int32,  # the planes of bits for the cheapest neighbours
    np.int64,  # the flat offsets of the neighbours
    _COUNTER,  # room for a path
    int,  # the bits to flip in a label, so that it orders as a signed number
    int,  # whether there is one plane, and no cheapest neighbour is out of reach
    int,  # the first cell
    int,  # the end of the cells
)

# Flipping these bits turns True into the highest signed byte, which makes it the highest label.
_BOOL_FLIP = 0x7F ^ 1


def run(
    step: Basins, operands: list[np.ndarray], out: np.ndarray | None
) -> np.ndarray | tuple[np.ndarray, np.ndarray]:
    tables = Tables(step, operands, threads.in_parts)
    margins = tables.margins
    steps = tables.steps
    costs = (tables.levels, steps, margins.offsets)
    width = tables.levels.itemsize
    counter = step.counter.itemsize
    neighbours = len(margins.offsets)
    size = margins.end - margins.begin
    most = _AT_ONCE // (neighbours + 1) + 1
    team: dict[str, Any] = {
        "items": ceil_div(size, BLOCK),
        "work": 8 * size * neighbours,
        "scratch": (2 * PIECE, np.int64),
    }

    if tables.is_chunk:
        # Other chunks have settled some cells. The scan finds those with 1 step, and the rest join
        # the queue late.
        known = np.flatnonzero((steps > 1) & (steps < tables.free))
        late = known[np.argsort(steps[known])].astype(step.counter)
        shares = 1
    else:
        late = np.empty(0, step.counter)
        # The number of threads, rounded down to a power of two
        shares = 1 << (threads.count(_WORK_PER_CELL * size).bit_length() - 1)

    # Count the steps across the plateaus. The first pass of `start` takes no counts.
    waiting = np.zeros((team["items"], shares), np.int64)
    start = _START[counter].compiled(width)
    threads.run(start, (*costs, margins.begin, margins.end, waiting[:0]), **team)
    threads.run(start, (*costs, margins.begin, margins.end, waiting), **team)

    def spread(share: int) -> None:
        queue = np.empty(waiting[:, share].sum() + 1, step.counter)
        state = np.zeros(SPREAD_STATE, np.int64)
        state[SCANNED] = margins.begin
        while not _SPREAD[counter].compiled(width)(*costs, queue, late, state, share, shares, most):
            threads.check_interrupt()

    threads.each(spread, list(range(shares)))

    # Mark each pixel's cheapest neighbours, and follow them back to the markers.
    planes = max(ceil_div(neighbours, NEIGHBOURS_IN_A_PLANE), 1)
    cheapest = np.zeros((planes, margins.size), np.int32)
    choose = _CHOOSE[counter].compiled(width)
    threads.run(choose, (*costs, cheapest, margins.begin, margins.end), **team)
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
    bands = list(itertools.pairwise(margins.begin + size * n // parts for n in range(parts + 1)))
    for band, is_done in zip(bands, threads.each(follow, bands), strict=True):
        if not is_done:
            follow(band, margins.size)
