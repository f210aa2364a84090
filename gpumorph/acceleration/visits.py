"""One call of a patched function, from its first statement to its last: its time and outcome."""

import os
import sys
import threading
import time
import warnings
from types import TracebackType
from typing import Any, Protocol, Self

from gpumorph import settings
from gpumorph.acceleration.gpu import Gpu
from gpumorph.acceleration.ledger import FAILED, LEFT, NOT_OURS, TAKEN, Ledger
from gpumorph.dropins import declining

# A line in one of these modules is not the caller's.
_LIBRARIES = ("gpumorph.", "scipy.ndimage.", "skimage.", "cupyx.", "cucim.", "importlib")


class Handle(Protocol):
    exact: bool
    check: bool
    times_the_rest: bool  # whether functions that are never taken are patched too
    ledger: Ledger | None
    gpu: Gpu | None  # None unless the program has asked for one


in_force: tuple[Handle, ...] = ()
seconds_left = 0.0  # that the originals have spent on the calls that we might have taken
_have_failed: set[str] = set()


class _Thread(threading.local):
    def __init__(self) -> None:
        self.open_visits: list[Visit] = []  # the outermost first


_thread = _Thread()


class Unseen:
    """A call that is not the program's: a drop-in has made it, or no handle is in force."""

    is_taken = False
    result = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: Any) -> None:
        pass


UNSEEN = Unseen()


class Visit:
    """Unless the call `is_taken`, the original's body runs within this context."""

    is_taken = False
    result: Any = None
    reason = ""  # why the call is left
    error: Exception | None = None  # what our code has raised
    is_unchecked = False  # A library's version keeps us from taking it, and so from comparing.
    # Under a check: the original's time, the time of checking as a whole, and what differs
    original_seconds = 0.0
    checking_seconds = 0.0
    difference = ""
    _inner_seconds = 0.0  # of the visits within this one, which are not its own

    def __init__(self, name: str, handles: tuple[Handle, ...]) -> None:
        self._name = name
        self._handles = handles
        self._start = time.perf_counter()

    def __enter__(self) -> Self:
        _thread.open_visits.append(self)
        return self

    def __exit__(
        self, kind: type | None, error: BaseException | None, traceback: TracebackType | None
    ) -> None:
        global seconds_left
        whole = time.perf_counter() - self._start
        own = whole - self._inner_seconds - self.checking_seconds
        open_visits = _thread.open_visits
        open_visits.pop()
        if open_visits:
            open_visits[-1]._inner_seconds += whole
        if self.is_taken:
            self._record(TAKEN, "", own)
        elif self.error is None or error is not None:
            if self.reason != NOT_OURS:
                seconds_left += own
            reason = self.reason or f"the original raises {type(error).__name__}"
            self._record(LEFT, reason, own)
        else:
            reason = " ".join(f"{type(self.error).__name__}: {self.error}".split())
            self._record(FAILED, reason, own)
            self._fail(reason)

    def _record(self, outcome: str, reason: str, seconds: float) -> None:
        for handle in self._handles:
            if handle.ledger is not None:
                place = _caller()[0] if reason or self.difference else ""
                entry = self._name, outcome, reason, place, self.is_unchecked
                handle.ledger.add(
                    entry, seconds, self.original_seconds, self.checking_seconds, self.difference
                )

    def _fail(self, reason: str) -> None:
        assert self.error is not None
        if os.environ.get("GPUMORPH_STRICT") == "1":
            raise self.error
        if self._name not in _have_failed:
            _have_failed.add(self._name)
            message = (
                f"gpumorph failed in {self._name} ({reason}), so the original has computed this "
                f"call. {_advice()}"
            )
            warnings.warn(message, RuntimeWarning, stacklevel=_caller()[1])


def _advice() -> str:
    """Say whose fault a failure is. A mistyped environment variable makes every call fail."""
    try:
        settings.default_backend()
        settings.threads()
    except ValueError as mistake:
        return f"Correct the environment: {mistake}."
    return "That is a bug in gpumorph; GPUMORPH_STRICT=1 shows its traceback."


def _caller() -> tuple[str, int]:
    """Return the nearest line that is neither ours nor the libraries', and its stack level."""
    frame = sys._getframe(1)
    level = 1
    while frame.f_back and str(frame.f_globals.get("__name__")).startswith(_LIBRARIES):
        frame = frame.f_back
        level += 1
    return f"{frame.f_code.co_filename}:{frame.f_lineno}", level


def only_timed(name: str, reason: str, arguments: dict[str, Any]) -> Visit | Unseen:
    """Begin a call of a function that is never taken.

    Within another visit, its time stays with the function that the program has called.
    """
    if declining.thread.is_accelerating or _thread.open_visits:
        return UNSEEN
    visit = Visit(name, tuple(handle for handle in in_force if handle.times_the_rest))
    visit.reason = reason
    return visit
