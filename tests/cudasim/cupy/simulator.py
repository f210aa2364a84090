"""What CuPy does not have: counting the device's work, and choosing its schedule."""

import contextlib
import dataclasses
import itertools

_traces = []
_seeds = itertools.count()
_allocated = 0


class Fault(RuntimeError):
    """Something that a GPU would refuse, or that would give undefined results there."""


@dataclasses.dataclass(eq=False)
class Trace:
    launches: int = 0  # CuPy's own copies and fills included
    syncs: int = 0  # waits of the host, device-to-host reads included
    bytes_used: int = 0  # of global memory, loaded and stored by threads
    bytes_moved: int = 0  # 32 for each distinct sector of each request by a warp
    peak_bytes: int = 0  # of device memory, beyond what was in use at the start
    kernels: list = dataclasses.field(default_factory=list)  # (name, device, stream)
    baseline: int = 0


@contextlib.contextmanager
def trace():
    """Count what the device does inside the block."""
    counts = Trace(baseline=_allocated)
    _traces.append(counts)
    try:
        yield counts
    finally:
        _traces.remove(counts)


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


def _waited():
    for counts in _traces:
        counts.syncs += 1


def _allocate(change):
    global _allocated
    _allocated += change
    for counts in _traces:
        counts.peak_bytes = max(counts.peak_bytes, _allocated - counts.baseline)
