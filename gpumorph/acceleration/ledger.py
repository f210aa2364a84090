"""The count of a program's calls and of their time."""

import contextlib
import dataclasses
import json
import os
import threading
from typing import Any, NamedTuple

# What became of a call: our kernels computed it, the original did for a reason, or the original did
# because our code raised what it should not.
TAKEN = "taken"
LEFT = "left"
FAILED = "failed"
NOT_OURS = "gpumorph does not have this function"


class Entry(NamedTuple):
    """Calls that have all this in common are counted together."""

    name: str
    outcome: str
    reason: str
    place: str  # the caller's file and line, if there is a reason or a difference
    is_unchecked: bool  # The reason is a library's version.


@dataclasses.dataclass
class Totals:
    calls: int = 0
    seconds: float = 0.0  # without those of the calls that are counted within them
    # The rest comes from a check.
    original_seconds: float = 0.0
    checking_seconds: float = 0.0  # with the original's
    differing: int = 0
    difference: str = ""  # that of the first call which differs


class Ledger:
    """With a file, entries go there instead, so that all processes of a program can share it."""

    def __init__(self, file: str | None = None) -> None:
        self._file = file
        # Each thread has totals of its own, so there is no lock for a forked child to find held.
        self._totals: dict[tuple[int, tuple[Any, ...]], Totals] = {}

    @classmethod
    def read(cls, file: str) -> "Ledger":
        ledger = cls()
        with open(file) as lines:
            for line in lines:
                if line.endswith("\n"):  # A process that is still running may be writing the last.
                    entry, *figures = json.loads(line)
                    ledger.add(tuple(entry), *figures)
        return ledger

    def add(
        self,
        entry: tuple[Any, ...],
        seconds: float,
        original_seconds: float,
        checking_seconds: float,
        difference: str,
    ) -> None:
        """`entry` has the fields of an `Entry`, since a plain tuple is quicker to make."""
        if self._file is not None:
            line = json.dumps([entry, seconds, original_seconds, checking_seconds, difference])
            _append(self._file, f"{line}\n")
            return
        key = threading.get_ident(), entry
        totals = self._totals.get(key) or self._totals.setdefault(key, Totals())
        totals.calls += 1
        totals.seconds += seconds
        totals.original_seconds += original_seconds
        totals.checking_seconds += checking_seconds
        if difference:
            totals.differing += 1
            totals.difference = totals.difference or difference

    def busiest(self, name: str, reason: str) -> Totals | None:
        """Return the totals of the line that has made the most such calls, if there are any."""
        rows = [
            totals
            for entry, totals in self.entries()
            if (entry.name, entry.reason) == (name, reason) and totals.calls
        ]
        return max(rows, key=lambda totals: totals.calls, default=None)

    def entries(self) -> list[tuple[Entry, Totals]]:
        """An entry comes once for each thread that has made it."""
        return [(Entry(*entry), totals) for (_, entry), totals in self._totals.copy().items()]

    def passes_a_check(self) -> bool:
        return not any(
            entry.outcome == FAILED or entry.is_unchecked or totals.differing
            for entry, totals in self.entries()
        )


def _append(file: str, text: str) -> None:
    """Open the file anew, since a program may close every descriptor and use its number again."""
    with contextlib.suppress(OSError):  # A worker may outlive the run, and so the file.
        descriptor = os.open(file, os.O_WRONLY | os.O_APPEND)
        try:
            os.write(descriptor, text.encode())
        finally:
            os.close(descriptor)
