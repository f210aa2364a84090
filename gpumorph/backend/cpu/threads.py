"""Running a kernel on several threads.

A kernel takes numbered items from a shared counter, so a thread that wakes late simply takes
fewer. The calling thread works too, and never waits for a pool thread that has not started. So it
is safe to call this from inside other pools, and from many threads at once.
"""

import contextlib
import functools
import os
import queue
import threading
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from gpumorph import settings
from gpumorph.integers import ceil_div

# Work is counted in bytes that pass through a vector. Below this, waking a thread does not pay.
_WORK_PER_THREAD = 2**22
# A kernel returns to Python after about this much work, so that Ctrl-C is noticed.
_WORK_PER_CALL = 2**30

_COUNTER_DTYPE = np.dtype(np.int64)

# Scratch arrays are allocated through this name, so that the fuzzer can add a guard page.
new_scratch = np.empty


def count(work: int) -> int:
    """Return how many threads a job with this much work deserves."""
    if work < 2 * _WORK_PER_THREAD:
        return 1
    return min(settings.threads(), work // _WORK_PER_THREAD)


def shares(length: int, work: int) -> list[range]:
    """Cut the indices below `length` into a range for each thread that the work deserves."""
    size = ceil_div(length, count(work))
    return [range(at, min(at + size, length)) for at in range(0, length, size)]


class _Share:
    """One pool thread's part in a job.

    If `close` takes the lock before `run` does, the task never runs. Otherwise `close` waits for
    it.
    """

    def __init__(self, task: Callable[[], None]) -> None:
        self.task: Callable[[], None] | None = task
        self.lock = threading.Lock()
        self.error: BaseException | None = None

    def run(self) -> None:
        """Run the task unless it is closed, and keep any exception for the calling thread."""
        with self.lock:
            try:
                if self.task is not None:
                    self.task()
            except BaseException as error:
                self.error = error

    def close(self) -> None:
        """Wait for the task if it is running, and cancel it if it has not started."""
        with self.lock:
            self.task = None  # The share may stay queued, but must not keep the images alive.


class _Pool:
    """Daemon threads that run shares from a queue. They are started when first needed."""

    def __init__(self) -> None:
        self.reset()

    def reset(self) -> None:
        self.shares: queue.SimpleQueue[_Share] = queue.SimpleQueue()
        self.size = 0
        self.lock = threading.Lock()

    def offer(self, shares: list[_Share]) -> None:
        """Queue some shares, and see that there are at least as many threads."""
        with self.lock:
            while self.size < len(shares):
                try:
                    threading.Thread(target=self._serve, name="gpumorph", daemon=True).start()
                except RuntimeError:
                    # The system is out of threads, or Python is exiting. The caller works alone.
                    return
                self.size += 1
        for share in shares:
            self.shares.put(share)

    def _serve(self) -> None:
        while True:
            self.shares.get().run()


_pool = _Pool()
if hasattr(os, "register_at_fork"):  # A forked child has none of the parent's threads.
    os.register_at_fork(after_in_child=_pool.reset)


class Section(NamedTuple):
    """Work for a team of threads.

    ``take(worker, most)`` does up to `most` items as thread number `worker`, or a batch of its own
    choosing if `most` is None. It returns False once no items are left.
    """

    take: Callable[[int, int | None], bool]
    items: int
    team: int  # the number of threads, the calling one included


def run(
    kernel: Callable[..., Any],
    arguments: tuple[Any, ...],
    *,
    items: int,
    work: int,
    scratch: tuple[int, Any],
) -> None:
    """Call ``kernel(*arguments, scratch, counter, items, most)`` until all items are taken.

    In each call the kernel claims at most `most` items from `counter`. Each thread has its own
    uninitialised scratch array, of the given size and dtype.
    """
    if _job.abandoned is not None:
        check_interrupt()
    counter = np.zeros(1, _COUNTER_DTYPE)
    if work < 2 * _WORK_PER_THREAD:
        kernel(*arguments, new_scratch(*scratch), counter, items, items)
        return

    items_per_call = max(1, _WORK_PER_CALL * items // work)
    scratches = {}

    def take(worker: int, most: int | None) -> bool:
        if worker not in scratches:
            scratches[worker] = new_scratch(*scratch)
        kernel(*arguments, scratches[worker], counter, items, most or items_per_call)
        return bool(counter[0] < items)

    share_out(Section(take, items, min(count(work), items)))


class _Abandoned(Exception):
    """Raised in a thread whose job has failed or been interrupted in another thread."""


class _Job(threading.local):
    """The shared job that the current thread is working on."""

    # The event is set once any thread of the job has failed. Outside a job, this is None.
    abandoned: threading.Event | None = None


_job = _Job()


def each(function: Callable[[Any], Any], items: list[Any]) -> list[Any]:
    """Return a function's result for each item, computed on as many threads as are allowed.

    The function should release the GIL.
    """
    team = min(len(items), settings.threads())
    if team == 1:
        # This starts no job, so `check_interrupt` still sees the state of an enclosing job.
        return [function(item) for item in items]
    results: list[Any] = [None] * len(items)
    numbers = iter(range(len(items)))
    lock = threading.Lock()

    def take(_worker: int, _most: int | None) -> bool:
        with lock:
            number = next(numbers, None)
        if number is None:
            return False
        results[number] = function(items[number])
        return True

    share_out(Section(take, len(items), team))
    return results


def in_parts(function: Callable[..., Any], *arrays: np.ndarray) -> None:
    """Share an element-wise NumPy call among threads. Its arrays have one shape, and are cut up."""
    length = len(arrays[0])
    team = count(arrays[0].nbytes * len(arrays))
    if min(team, length) == 1:
        function(*arrays)
        return
    size = ceil_div(length, team)
    parts = [[array[at : at + size] for array in arrays] for at in range(0, length, size)]
    each(lambda part: function(*part), parts)


def check_interrupt() -> None:
    """Raise if another thread of this job has failed, as the calling thread does on Ctrl-C.

    A long function that runs under `each` should call this now and then.
    """
    abandoned = _job.abandoned
    if abandoned is not None and abandoned.is_set():
        raise _Abandoned


def share_out(section: Section) -> None:
    """Do a section's work on this thread and on some of the pool's.

    All sharing passes through this function, so that a benchmark can replace it.
    """
    if section.team == 1:
        while section.take(0, None):
            check_interrupt()
        return
    abandoned = threading.Event()

    def work(worker: int) -> None:
        enclosing = _job.abandoned  # The calling thread may itself be working on another job.
        _job.abandoned = abandoned
        try:
            while section.take(worker, None) and not abandoned.is_set():
                if enclosing is not None and enclosing.is_set():
                    raise _Abandoned
        except BaseException:
            abandoned.set()
            raise
        finally:
            _job.abandoned = enclosing

    shares = [_Share(functools.partial(work, worker)) for worker in range(1, section.team)]
    try:
        _pool.offer(shares)
        with contextlib.suppress(_Abandoned):  # The failure behind it is raised below.
            work(0)
        for share in shares:
            share.close()
    except BaseException:
        abandoned.set()
        for share in shares:
            share.close()
        raise

    for share in shares:
        if share.error is not None and not isinstance(share.error, _Abandoned):
            raise share.error
    check_interrupt()
