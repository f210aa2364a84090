"""Timing a call, in milliseconds. Each time is a median of calls after the first."""

import functools
import statistics
import time
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    import cupy

Times = dict[str, float]

_ENOUGH_SECONDS = 0.05  # for one figure
_FEWEST_CALLS = 3
_MOST_CALLS = 100
_SLOW_SECONDS = 1  # A call that takes longer is timed only once.

# A call that keeps the host for longer is assumed to wait for the device. A head start would not
# change its time, and only make the check slower.
_LONGEST_HEAD_START = 0.005  # seconds
_FASTEST_CLOCK = 3e9  # Hz. A slower GPU only spins for longer.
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
    head_start = min(2 * times["host_ms"] / 1000 + 1e-4, _LONGEST_HEAD_START)
    ballast = cupy.empty(2 * cupy.cuda.Device().attributes["L2CacheSize"], np.uint8)
    before, after = cupy.cuda.Event(), cupy.cuda.Event()

    def by_events() -> Times:
        ballast.fill(0)
        keep_busy(head_start)
        stream.record(before)
        call()
        stream.record(after)
        after.synchronize()
        return {"device_ms": cupy.cuda.get_elapsed_time(before, after)}

    keep_busy(0)  # This compiles its kernel.
    return _medians(by_events) | times


def keep_busy(seconds: float) -> None:
    """Queue work on CuPy's current stream that lasts at least so long."""
    import cupy

    cycles = np.int64(seconds * _FASTEST_CLOCK)
    _spin_kernel(cupy.cuda.Device().id)((1,), (1,), (cycles,))


@functools.cache
def _spin_kernel(device: int) -> "cupy.RawKernel":
    import cupy

    return cupy.RawModule(code=_SPIN).get_function("spin")


def _medians(once: Callable[[], Times]) -> Times:
    samples: list[Times] = []
    start = time.perf_counter()
    while len(samples) < _MOST_CALLS:
        samples.append(once())
        spent = time.perf_counter() - start
        is_enough = len(samples) >= _FEWEST_CALLS and spent > _ENOUGH_SECONDS
        if is_enough or spent > _SLOW_SECONDS:
            break
    return {name: statistics.median(sample[name] for sample in samples) for name in samples[0]}


def _milliseconds_since(start: float) -> float:
    return 1000 * (time.perf_counter() - start)
