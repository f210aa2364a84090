"""``backend="auto"`` for host images: whichever of the CPU and the GPU should finish first.

Each side's time starts as its backend's estimate. Once a side has repeated a call, the least time
that it took replaces the estimate, so a wrong estimate costs only a few calls. The choice can
depend on earlier calls only because no result does: a plan whose last bits would depend on the
backend always stays on the CPU.
"""

import dataclasses
import functools
import math
import time
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from gpumorph import caches, dispatch, settings
from gpumorph.arrays import Array
from gpumorph.backend.protocol import Routine
from gpumorph.loading import cached_property
from gpumorph.planning.plan import Plan

# No machine is expected to send a call to its GPU and back any faster than this. If the CPU beats
# that, CUDA is not even started, which takes a good part of a second.
_LEAST_ROUND_TRIP_SECONDS = 1e-4
_MOST_BYTES_IN_A_SECOND = 25e9

_MAX_FORMS = 256  # of calls whose times are remembered

INEXACT = "the result's last bits depend on the backend, so a host image stays on the CPU"


class Way(NamedTuple):
    """How one backend would make a call."""

    plan: Plan
    prepare: Callable[[], Routine]


@dataclasses.dataclass
class _Experience:
    """What earlier calls of one form have shown."""

    # The least seconds of a call, for each backend's name and number of threads
    seconds: dict[tuple[str, int], float] = dataclasses.field(default_factory=dict)
    too_few_bytes: float | None = None  # what the device had free when it last ran out


@caches.bounded(maxsize=_MAX_FORMS)
def _experience(steps: str, shape: tuple[int, ...], dtypes: tuple[np.dtype, ...]) -> _Experience:
    """Return the record for a printed plan. However a call is spelled, `explain` finds it so."""
    return _Experience()


class _Side:
    """One backend's way, and what is known of its time."""

    def __init__(self, way: Way, estimate: Callable[[Plan], float], known: _Experience) -> None:
        self.plan = way.plan
        self._prepare = way.prepare
        self._routine: Routine | None = None
        self._timed = known.seconds
        # The CPU's estimate depends on the threads, which are therefore part of the cache's key.
        self._estimated = functools.cache(lambda threads: estimate(way.plan))

    def seconds(self, threads: int) -> float:
        timed = self._timed.get((self.plan.backend, threads))
        return self._estimated(threads) if timed is None else timed

    def describe(self, threads: int) -> str:
        how = "timed" if (self.plan.backend, threads) in self._timed else "estimated"
        return f"{how} at {1000 * self.seconds(threads):,.2f} ms"

    def run(self, given: Sequence[Array], into: Array | None, threads: int) -> Any:
        if self._routine is None:
            # The first call is not timed, since it loads or compiles the kernels.
            routine = self._prepare()
            result = routine(given, into)
            self._routine = routine
            return result
        start = time.perf_counter()
        result = self._routine(given, into)
        seconds = time.perf_counter() - start
        key = self.plan.backend, threads
        self._timed[key] = min(seconds, self._timed.get(key, math.inf))
        return result


class Contest:
    """Decides anew at each call of one form. `on_the_gpu` plans it there, if that is ever asked."""

    def __init__(
        self,
        on_the_cpu: Way,
        on_the_gpu: Callable[[], Way],
        shape: tuple[int, ...],
        dtypes: tuple[np.dtype, ...],
    ) -> None:
        def estimate(plan: Plan) -> float:
            return dispatch.load(plan.backend).expected_seconds(plan, shape, dtypes)

        known = _experience(repr(on_the_cpu.plan), shape, dtypes)
        self._known = known
        self._cpu = _Side(on_the_cpu, estimate, known)
        self._plan_for_gpu = lambda: _Side(on_the_gpu(), estimate, known)
        copied_bytes = on_the_cpu.plan.bytes_in_and_out(shape, dtypes)
        self._least_for_copies = _LEAST_ROUND_TRIP_SECONDS + copied_bytes / _MOST_BYTES_IN_A_SECOND

    def plan(self) -> Plan:
        """Return the plan that a call would follow now, with the reason."""
        threads = settings.threads()
        gpu = self._rival(threads)
        if isinstance(gpu, str):
            return dataclasses.replace(self._cpu.plan, why=gpu)
        why = (
            f"expected to finish first; the CPU is {self._cpu.describe(threads)} with "
            f"threads={threads}, and the GPU with its copies is {gpu.describe(threads)}"
        )
        winner = gpu if gpu.seconds(threads) < self._cpu.seconds(threads) else self._cpu
        return dataclasses.replace(winner.plan, why=why)

    def run(self, given: Sequence[Array], into: Array | None) -> Any:
        threads = settings.threads()
        gpu = self._rival(threads)
        if isinstance(gpu, _Side) and gpu.seconds(threads) < self._cpu.seconds(threads):
            # A call that fails on the GPU has changed no image, so the CPU can start afresh.
            try:
                return gpu.run(given, into, threads)
            except MemoryError:
                self._known.too_few_bytes = dispatch.load("cuda").free_bytes()
            except ValueError:
                pass  # Either the image is beyond the GPU's limits, or the CPU will raise it too.
        return self._cpu.run(given, into, threads)

    def _rival(self, threads: int) -> _Side | str:
        """Return the GPU's side, or the reason why the CPU has the call without a comparison."""
        if not self._cpu.plan.is_exact:
            return INEXACT
        if self._cpu.seconds(threads) <= self._least_for_copies:
            return "the CPU should finish before the image could go to a GPU and back"
        status = dispatch.status_of("cuda")
        if not status.usable:
            return f"no GPU is usable: {status}"

        gpu = self._gpu
        if isinstance(gpu, str):
            return gpu
        too_few = self._known.too_few_bytes
        if too_few is not None and dispatch.load("cuda").free_bytes() <= too_few:
            return "the GPU ran out of memory on this call, and has no more now"
        try:
            gpu.seconds(threads)
        except MemoryError:
            return "the GPU has too little memory"
        return gpu

    @cached_property
    def _gpu(self) -> _Side | str:
        """The GPU's side, or the reason why it can never have this call."""
        try:
            side = self._plan_for_gpu()
        except ValueError as error:
            return str(error)
        return side if side.plan.is_exact else INEXACT


def with_the_cpu_in_reserve(on_the_gpu: Routine, on_the_cpu: Callable[[], Way]) -> Routine:
    """Return the routine for images on a device. The CPU takes a call that finds it full."""

    def run(given: Sequence[Array], into: Array | None) -> Any:
        try:
            return on_the_gpu(given, into)
        except MemoryError:
            pass
        return on_the_cpu().prepare()(given, into)

    return run
