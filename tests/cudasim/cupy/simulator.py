"""What CuPy does not have: counting the device's work, and choosing its schedule."""

import collections
import contextlib
import dataclasses
import gc
import itertools
import os
from typing import NamedTuple

import numpy as np

_SECTOR = 32  # bytes

_traces = []
_seeds = itertools.count()
_allocated = 0
# The device's memory in bytes, if it is limited, and the value of `_allocated` at which it is full
_memory = _full_at = int(os.environ.get("CUDASIM_MEMORY", "0")) or None


class Fault(RuntimeError):
    """Something that a GPU would refuse, or that would give undefined results there."""


@dataclasses.dataclass
class Counts:
    """The work of machine code. CuPy's own kernels are not simulated, and add nothing here."""

    instructions: int = 0  # issued to a warp, however few of its lanes take part
    lanes: int = 0  # that took part, summed over the instructions
    conflicts: int = 0  # turns lost because lanes asked one bank of shared memory for several words
    sectors: int = 0  # of global memory, distinct within each request

    def _add(self, instructions, lanes, conflicts, sectors, _):
        self.instructions += instructions
        self.lanes += lanes
        self.conflicts += conflicts
        self.sectors += sectors


class Run(NamedTuple):
    """One launch of machine code. The last three show work that the device cannot share out."""

    blocks: int
    fitting: int  # blocks on one multiprocessor, by their threads, registers and shared memory
    span: int  # the instructions of the longest warp. No GPU needs fewer cycles.
    trips: int  # the most volatile loads and returning atomics of one warp, in global memory
    hottest: int  # the most atomic updates of one global address, which are served in turn


@dataclasses.dataclass(eq=False)
class Trace(Counts):
    launches: int = 0  # CuPy's own copies and fills included
    syncs: int = 0  # waits of the host, device-to-host reads included
    uploads: int = 0  # copies from the host
    downloads: int = 0  # copies to the host
    bytes_uploaded: int = 0
    bytes_downloaded: int = 0
    overlapping_copies: int = 0  # that need not wait for the latest kernel
    bytes_pinned: int = 0  # of host memory, summed over the allocations
    bytes_used: int = 0  # of global memory, loaded and stored by threads
    bytes_moved: int = 0  # in whole sectors
    peak_bytes: int = 0  # of device memory, beyond what was in use at the start
    kernels: list = dataclasses.field(default_factory=list)  # (name, device, stream)
    runs: list = dataclasses.field(default_factory=list)  # (name, Run)
    lines: dict | None = None  # Counts for each (kernel, file, line)
    baseline: int = 0

    blocks = property(lambda self: [run.blocks for _, run in self.runs])
    fitting = property(lambda self: [run.fitting for _, run in self.runs])
    span = property(lambda self: sum(run.span for _, run in self.runs))
    trips = property(lambda self: sum(run.trips for _, run in self.runs))
    hottest = property(lambda self: sum(run.hottest for _, run in self.runs))


@contextlib.contextmanager
def trace(instructions=False):
    """Count what the device does inside the block; with `instructions`, for each source line."""
    lines = collections.defaultdict(Counts) if instructions else None
    counts = Trace(baseline=_allocated, lines=lines)
    _traces.append(counts)
    try:
        yield counts
    finally:
        _traces[:] = [other for other in _traces if other is not counts]


@contextlib.contextmanager
def memory_limit(size):
    """Give the device so many bytes inside the block, beside the arrays that exist already."""
    global _memory, _full_at
    gc.collect()  # Arrays that died in cycles would otherwise add to the room, at some later time.
    before = _memory, _full_at
    _memory = size
    _full_at = _allocated + size
    try:
        yield
    finally:
        _memory, _full_at = before


def seed(value):
    """Choose the order in which the threads of the next launches run."""
    global _seeds
    _seeds = itertools.count(value * 1_000_003)


def _next_seed():
    return next(_seeds)


def _launched(name, device, stream, used, moved):
    for counts in _traces:
        counts.launches += 1
        counts.bytes_used += used
        counts.bytes_moved += moved
        counts.kernels.append((name, device, stream))


def _executed(name, device, stream, run, kernel, each_instruction):
    if not _traces:
        return
    *_, sectors, used = totals = each_instruction.sum(axis=0).tolist()
    _launched(name, device, stream, used, _SECTOR * sectors)
    for counts in _traces:
        counts._add(*totals)
        counts.runs.append((name, run))
        if counts.lines is not None:
            each_line = np.zeros((len(kernel.lines), len(totals)), np.uint64)
            np.add.at(each_line, kernel.instructions["line"], each_instruction)
            for place, row in zip(kernel.lines, each_line.tolist(), strict=True):
                if row[0]:
                    counts.lines[name, *place]._add(*row)


def _count(event, amount=1):
    for counts in _traces:
        setattr(counts, event, getattr(counts, event) + amount)


def _allocate(change):
    global _allocated
    _allocated += change
    for counts in _traces:
        counts.peak_bytes = max(counts.peak_bytes, _allocated - counts.baseline)
