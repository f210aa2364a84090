"""Running a kernel on several threads.

A kernel takes numbered items from a shared counter, so a thread that wakes late simply takes
fewer. The caller works too and never waits for a helper that has not started, which makes this
safe inside other pools and from many threads at once.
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

_COUNT = np.dtype(np.int64)

new_scratch = np.empty  # The fuzzer puts a guard page behind it.


def count(work: int) -> int:
    """Return how many threads a job of this size deserves."""
    return 1 if work < 2 * _WORK_PER_THREAD else min(settings.threads(), work // _WORK_PER_THREAD)


def shares(length: int, work: int) -> list[range]:
    """Cut some indices into a range for each thread that the work deserves."""
    size = ceil_div(length, count(work))
    return [range(at, min(at + size, length)) for at in range(0, length, size)]


class _Share:
    """One helper's part in a job. Whoever takes the lock first decides whether it runs."""

    def __init__(self, task: Callable[[], None]) -> None:
        self.task: Callable[[], None] | None = task
        self.lock = threading.Lock()
        self.error: BaseException | None = None

    def run(self) -> None:
        with self.lock:
            try:
                if self.task is not None:
                    self.task()
            except BaseException as error:
                self.error = error

    def close(self) -> None:
        with self.lock:
            self.task = None  # Lets go of the images at once.


class _Pool:
    def __init__(self) -> None:
        self.reset()

    def reset(self) -> None:
        self.shares: queue.SimpleQueue[_Share] = queue.SimpleQueue()
        self.size = 0
        self.lock = threading.Lock()

    def offer(self, shares: list[_Share]) -> None:
        with self.lock:
            while self.size < len(shares):
                try:
                    threading.Thread(target=self._serve, name="gpumorph", daemon=True).start()
                except RuntimeError:  # Out of threads, or exiting: the caller does all the work.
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
    """Work for a team. ``take(worker, most)`` does one item or up to `most`; False means done."""

    take: Callable[[int, int | None], bool]
    items: int
    team: int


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
    counter = np.zeros(1, _COUNT)
    if work < 2 * _WORK_PER_THREAD:
        kernel(*arguments, new_scratch(*scratch), counter, items, items)
        return
    usual = max(1, _WORK_PER_CALL * items // work)
    buffers = {}

    def take(worker: int, most: int | None) -> bool:
        if worker not in buffers:
            buffers[worker] = new_scratch(*scratch)
        kernel(*arguments, buffers[worker], counter, items, most or usual)
        return bool(counter[0] < items)

    share_out(Section(take, items, min(count(work), items)))


class _Abandoned(Exception):
    """The caller has been interrupted, and wants no result."""


class _Job(threading.local):
    abandoned: threading.Event | None = None


_job = _Job()


def each(function: Callable[[Any], Any], items: list[Any]) -> list[Any]:
    """Call a function that releases the GIL for each item, on as many threads as allowed."""
    team = min(len(items), settings.threads())
    if team == 1:  # Within another job, that one's interrupt still counts.
        return [function(item) for item in items]
    results: list[Any] = [None] * len(items)
    numbers = iter(range(len(items)))
    lock = threading.Lock()

    def take(_worker: int, _most: int | None) -> bool:
        with lock:
            number = next(numbers, None)
        if number is not None:
            results[number] = function(items[number])
        return number is not None

    share_out(Section(take, len(items), team))
    return results


def in_parts(function: Callable[..., Any], *arrays: np.ndarray) -> None:
    """Share a NumPy call that works element by element, by cutting arrays of one shape."""
    length = len(arrays[0])
    team = count(arrays[0].nbytes * len(arrays))
    if min(team, length) == 1:
        function(*arrays)
        return
    size = ceil_div(length, team)
    parts = [[array[at : at + size] for array in arrays] for at in range(0, length, size)]
    each(lambda part: function(*part), parts)


def check_interrupt() -> None:
    """Stop a long function under `each` if another thread has failed, as Ctrl-C makes one do."""
    abandoned = _job.abandoned
    if abandoned is not None and abandoned.is_set():
        raise _Abandoned


def share_out(section: Section) -> None:
    """Work here and on some helpers. All sharing passes through this, so it can be stood in for."""
    if section.team == 1:
        while section.take(0, None):
            check_interrupt()
        return
    abandoned = threading.Event()

    def work(worker: int) -> None:
        outer = _job.abandoned
        _job.abandoned = abandoned
        try:
            while section.take(worker, None) and not abandoned.is_set():
                if outer is not None and outer.is_set():
                    raise _Abandoned
        except BaseException:
            abandoned.set()
            raise
        finally:
            _job.abandoned = outer

    shares = [_Share(functools.partial(work, worker)) for worker in range(1, section.team)]
    try:
        _pool.offer(shares)
        with contextlib.suppress(_Abandoned):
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
