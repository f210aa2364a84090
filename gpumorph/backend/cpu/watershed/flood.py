"""Lowering each cell's key to the least key among its sources plus a rise, until all rest.

A cell's sources are some of its neighbours. With a rise of 1 the keys become distances, and with a
rise of 0 each becomes the least key that flows to it.

Cells are visited a word of 64 at a time, and only if the word is flagged. Each thread sweeps a band
both ways while many are flagged, and a queue then takes the winding paths. Keys only fall, so a
stale key that is read across the edge of a band is still a valid one.

Among obstacles, a long path may arrive before a shorter one, and all that it lowers falls again. So
the queue works in rounds, as Meyer and Sanders's delta-stepping does: a word whose distances lie
beyond a horizon is put off until the horizon has moved on.
"""

import itertools

import numpy as np

from gpumorph.backend.cpu import threads
from gpumorph.backend.cpu.geodesic.bands import Band, across_edges
from gpumorph.backend.cpu.kernel import Kernel, pack, record
from gpumorph.backend.cpu.kernels.watershed.constants import DRAIN_STATE, TAIL, WORD
from gpumorph.integers import ceil_div

# A kernel returns after about this many words times neighbours, so that Ctrl-C is noticed.
_AT_ONCE = 2**20
_WORK_PER_CELL = 32  # in the units of `threads.count`
_LEAST_REACHES = 8  # A band is at least this many times as long as a neighbour can be far.
_MOST_PAIRS = 6  # of a forward and a backward sweep
_FLAGS_FOR_A_VISIT = 64  # A sweep pays while it visits at least one of so many words.

_JOB = record(
    "margin",  # words of cells before the image, for which there are empty sources
    "reach",  # the greatest offset
    "left",  # the number of the neighbour just before a cell, or -1 if that is none
    "bias",  # added to a key, it gives a number that orders as a signed one
    "rise",
)
_BAND = (
    "out",  # keys
    np.int64,  # sources: for each word of 64 cells, a word for each neighbour; with margins
    np.int64,  # offsets: to the neighbours, such that the last is the first negated, and so on
    np.int8,  # flags: for each word, whether it needs a visit
    _JOB,  # jobs
    int,  # begin: the band's first word
    int,  # end: the word after its last
)
_SWEEP = Kernel(
    "watershed.flood.sweep",
    *_BAND,
    int,  # start: the first word to look at
    int,  # stop: the word after the last, or before the last to sweep backward
)
_DRAIN = Kernel(
    "watershed.flood.drain",
    *_BAND,
    np.int64,  # queue: a ring with the flagged words, whose length is a power of two
    np.int64,  # later: room for the words that are put off
    np.int64,  # state: what the kernel keeps between calls
    int,  # most: how many words this call may visit
)


class Sources:
    """For each cell of a flat image, which of its neighbours it takes keys from."""

    def __init__(self, size: int, offsets: np.ndarray) -> None:
        self.offsets = offsets
        self.reach = int(offsets.max(initial=0))
        # A visit looks at the sources of the cells around it, which may lie beyond the image.
        self.margin = self.reach // WORD + 2
        self.with_margins = np.zeros(
            (ceil_div(size, WORD) + 2 * self.margin, len(offsets)), np.int64
        )
        # For each word of cells and each neighbour, the cells that have it as a source
        self.words = self.with_margins[self.margin : -self.margin]


def flood(keys: np.ndarray, sources: Sources, movable: np.ndarray, rise: int) -> None:
    """Lower the keys in place. `movable` has a bit for each cell that may fall."""
    offsets = sources.offsets
    if not len(offsets):
        return
    keys = keys.reshape(-1)
    width = keys.itemsize
    # Distances are never negative. Compared as unsigned, they have room to rise beyond the highest.
    is_unsigned = keys.dtype.kind == "u" or rise > 0
    left = offsets.tolist().index(-1) if -1 in offsets else -1
    job = pack(
        _JOB,
        margin=sources.margin,
        reach=sources.reach,
        left=left,
        bias=-(1 << (8 * width - 1)) if is_unsigned else 0,
        rise=rise,
    )
    flags = (movable != 0).view(np.int8)
    at_once = _AT_ONCE // len(offsets) + 1

    def settle(band: Band) -> None:
        """Visit the band's flagged words until none is left."""
        begin, end = band
        tables = keys, sources.with_margins, offsets, flags, job, begin, end
        forward = [*range(begin, end, at_once), end]
        backward = [word - 1 for word in reversed(forward)]
        for cuts in (forward, backward) * _MOST_PAIRS:
            visits = 0
            for start, stop in itertools.pairwise(cuts):
                threads.check_interrupt()
                visits += _SWEEP.compiled(width)(*tables, start, stop)
            if visits * _FLAGS_FOR_A_VISIT < end - begin:
                break

        waiting = begin + np.flatnonzero(flags[begin:end].view(bool))
        queue = np.empty(1 << (end - begin + 1).bit_length(), np.int64)
        queue[: len(waiting)] = waiting
        later = np.empty(end - begin, np.int64)
        state = np.zeros(DRAIN_STATE, np.int64)
        state[TAIL] = len(waiting)
        while not _DRAIN.compiled(width)(*tables, queue, later, state, at_once):
            threads.check_interrupt()

    def mend(band: Band, edges: list[Band]) -> bool:
        """Settle a band that is at rest but for some edges, and tell whether a key fell there."""
        before = [keys[begin * WORD : end * WORD].copy() for begin, end in edges]
        for begin, end in edges:
            flags[begin:end] = 1
        settle(band)
        after = (keys[begin * WORD : end * WORD] for begin, end in edges)
        return not all(map(np.array_equal, before, after))

    words = len(flags)
    reach = ceil_div(sources.reach, WORD)  # in words
    most_bands = words // (_LEAST_REACHES * reach)
    team = max(min(threads.count(_WORK_PER_CELL * len(keys)), most_bands), 1)
    bands = list(itertools.pairwise(words * cut // team for cut in range(team + 1)))
    threads.each(settle, bands)
    across_edges(bands, reach, mend)
