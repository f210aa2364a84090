"""Timing a call, in milliseconds. Each time is the median of several calls.

A first call may compile, so the caller makes that one beforehand.
"""

import functools
import statistics
import time
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    import cupy

Times = dict[str, float]

# The calls for one figure go on until there are `_FEWEST_CALLS` and they have taken
# `_ENOUGH_SECONDS`. They stop sooner at `_MOST_CALLS`, or once they have taken `_MOST_SECONDS`.
_FEWEST_CALLS = 3
_ENOUGH_SECONDS = 0.05
_MOST_CALLS = 100
_MOST_SECONDS = 1

# The head start is the time for which the device spins while the host queues a call. It is a
# multiple of the host's usual time, plus a margin.
_HEAD_START_FACTOR = 2
_HEAD_START_MARGIN_SECONDS = 1e-4
# A call that keeps the host for longer than this is assumed to wait for the device. A longer head
# start would not change its time, and only make the check slower.
_LONGEST_HEAD_START_SECONDS = 0.005

_FASTEST_CLOCK_HERTZ = 3e9  # A slower GPU only spins for longer.
_SPIN = """
extern "C" __global__ void spin(long long cycles) {
  const long long start = clock64();
  while (clock64() - start < cycles) continue;
}
"""


def on_the_cpu(call: Callable[[], object]) -> Times:
    def once() -> Times:
        start = time.perf_counter()
        call()
        return {"total_ms": _milliseconds_since(start)}

    return _medians(once)


def on_the_gpu(call: Callable[[], object]) -> Times:
    """Return three times of a call that works on CuPy's current stream.

    "host_ms" runs until the call returns, and "total_ms" until the device has finished too.
    "device_ms" lies between two CUDA events. For that the cache is flushed, and the device is kept
    busy while the host queues the call, so that Python's time stays out of it. If the call itself
    waits for the device, or outlasts the head start, Python's time from then on does count.
    """
    import cupy

    stream = cupy.cuda.get_current_stream()

    def by_the_host() -> Times:
        stream.synchronize()
        start = time.perf_counter()
        call()
        host = _milliseconds_since(start)
        stream.synchronize()
        return {"host_ms": host, "total_ms": _milliseconds_since(start)}

    times = _medians(by_the_host)
    host_seconds = times["host_ms"] / 1000
    head_start = _HEAD_START_FACTOR * host_seconds + _HEAD_START_MARGIN_SECONDS
    head_start = min(head_start, _LONGEST_HEAD_START_SECONDS)
    # Filling twice the size of the L2 cache pushes the call's arrays out of that cache.
    ballast = cupy.empty(2 * cupy.cuda.Device().attributes["L2CacheSize"], np.uint8)
    before = cupy.cuda.Event()
    after = cupy.cuda.Event()

    def by_events() -> Times:
        ballast.fill(0)
        keep_busy(head_start)
        stream.record(before)
        call()
        stream.record(after)
        after.synchronize()
        return {"device_ms": cupy.cuda.get_elapsed_time(before, after)}

    keep_busy(0)  # The spinning kernel is compiled here, before the timing begins.
    return _medians(by_events) | times


def keep_busy(seconds: float) -> None:
    """Queue work on CuPy's current stream that lasts at least so long."""
    import cupy

    cycles = np.int64(seconds * _FASTEST_CLOCK_HERTZ)
    spin = _spin_kernel(cupy.cuda.Device().id)
    one_block = (1,)
    one_thread = (1,)
    spin(one_block, one_thread, (cycles,))


@functools.cache
def _spin_kernel(device: int) -> "cupy.RawKernel":
    """Compile the kernel for the current device. `device` only keeps the cache's entries apart."""
    import cupy

    return cupy.RawModule(code=_SPIN).get_function("spin")


def _medians(once: Callable[[], Times]) -> Times:
    samples: list[Times] = []
    start = time.perf_counter()
    while len(samples) < _MOST_CALLS:
        samples.append(once())
        spent = time.perf_counter() - start
        is_enough = len(samples) >= _FEWEST_CALLS and spent > _ENOUGH_SECONDS
        if is_enough or spent > _MOST_SECONDS:
            break
    return {name: statistics.median(sample[name] for sample in samples) for name in samples[0]}


def _milliseconds_since(start: float) -> float:
    return 1000 * (time.perf_counter() - start)
