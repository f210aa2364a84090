"""Basins in three passes, none of which sorts the pixels.

A pixel below a neighbour starts a plateau, and a queue counts the steps across the rest. Each pixel
then gets a bit for each of its cheapest neighbours. Threads follow those bits back to the markers,
and label every pixel on the way. Where two threads meet, both write the same label.
"""

import itertools
from typing import Any

import numpy as np

from gpumorph.backend.cpu import threads
from gpumorph.backend.cpu.kernel import Kernel
from gpumorph.backend.cpu.kernels.constants import BLOCK, PIECE
from gpumorph.backend.shared.watershed import Tables
from gpumorph.integers import ceil_div
from gpumorph.planning.watershed.step import Basins

_AT_ONCE = 2**24  # cells times neighbours, so that Ctrl-C is noticed
_SHORT_PATH = 2**18  # A longer one is left to a single thread, with room for any.


def _declared(name: str, *parameters: Any) -> dict[int, Kernel]:
    """Declare a kernel for each width of a counter, which None stands for among the parameters."""
    return {
        counter().itemsize: Kernel(
            f"watershed.basins.{name}",
            *(counter if parameter is None else parameter for parameter in parameters),
            usual=usual,
            variant=f"_{8 * counter().itemsize}",
        )
        for counter, usual in ((np.int32, None), (np.int64, ()))
    }


_COSTS = ("in", None, np.int64)
_TEAM = (np.int64, int, int)
_START = _declared("start", *_COSTS, int, int, np.int64, np.int64, *_TEAM)
_SPREAD = _declared("spread", *_COSTS, None, None, np.int64, int, int, int)
_CHOOSE = _declared("choose", *_COSTS, np.int32, int, int, np.int64, *_TEAM)
_FOLLOW = _declared("follow", "out", np.int32, np.int64, None, int, int, int, int)


def run(step: Basins, operands: list[np.ndarray], out: np.ndarray | None) -> Any:
    tables = Tables(step, operands, threads.in_parts)
    is_chunk = tables.is_chunk
    margins = tables.margins
    steps = tables.steps
    width = tables.levels.itemsize
    costs = (tables.levels, steps, margins.offsets)
    size = margins.end - margins.begin
    most = _AT_ONCE // (len(margins.offsets) + 1) + 1
    counter = step.counter.itemsize
    team: dict[str, Any] = {
        "items": ceil_div(size, BLOCK),
        "work": 8 * size * len(margins.offsets),
        "scratch": (2 * PIECE, np.int64),
    }
    known = np.flatnonzero((steps > 1) & (steps < tables.free)) if is_chunk else np.empty(0, int)
    late = known[np.argsort(steps[known])].astype(step.counter)
    shares = 1 if is_chunk else 1 << threads.count(64 * size).bit_length() - 1
    waiting = np.zeros((team["items"], shares), np.int64)
    for counts in (waiting[:0], waiting):
        threads.run(
            _START[counter].compiled(width), (*costs, margins.begin, margins.end, counts), **team
        )

    def spread(share: int) -> None:
        queue = np.empty(waiting[:, share].sum() + 1, step.counter)
        state = np.array([margins.begin, 0, 0, 0], np.int64)
        while not _SPREAD[counter].compiled(width)(*costs, queue, late, state, share, shares, most):
            threads.check_interrupt()

    threads.each(spread, list(range(shares)))

    cheapest = np.zeros((max(ceil_div(len(margins.offsets), 32), 1), margins.size), np.int32)
    arguments = *costs, cheapest, margins.begin, margins.end
    threads.run(_CHOOSE[counter].compiled(width), arguments, **team)
    _follow(step, tables, cheapest, most)
    del cheapest, arguments
    return tables.result(out)


def _follow(step: Basins, tables: Tables, cheapest: np.ndarray, most: int) -> None:
    margins = tables.margins
    labels = tables.labels
    kernel = _FOLLOW[step.counter.itemsize].compiled(labels.itemsize)
    flip = {"u": -(1 << 8 * labels.itemsize - 1), "b": 126}.get(labels.dtype.kind, 0)
    how = flip, len(cheapest) == 1 and not tables.is_chunk

    def follow(band: tuple[int, int], room: int = _SHORT_PATH) -> bool:
        path = np.empty(min(room, margins.size), step.counter)
        (begin, end) = band
        for at in range(begin, end, most):
            threads.check_interrupt()
            if not kernel(labels, cheapest, margins.offsets, path, *how, at, min(at + most, end)):
                return False
        return True

    size = margins.end - margins.begin
    parts = 4 * count if (count := threads.count(64 * size)) > 1 else 1
    bands = list(itertools.pairwise(margins.begin + size * n // parts for n in range(parts + 1)))
    for band, done in zip(bands, threads.each(follow, bands), strict=True):
        if not done:
            follow(band, margins.size)
