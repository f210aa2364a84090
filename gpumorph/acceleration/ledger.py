"""The count of calls, and its report."""

import collections
import itertools
import json
import os
import threading


class Ledger:
    """With a file, entries go there instead, so that all processes of a program can share it."""

    def __init__(self, file: str | None = None) -> None:
        self._file = None if file is None else os.open(file, os.O_WRONLY | os.O_APPEND)
        self._lock = threading.Lock()
        # For each function and reason: the calls, their seconds, and the originals' under a check
        self._totals: dict[tuple[str, str], list[float]] = collections.defaultdict(
            lambda: [0, 0, 0]
        )
        self.differences: collections.Counter[str] = collections.Counter()

    @classmethod
    def read(cls, file: str) -> "Ledger":
        ledger = cls()
        with open(file) as lines:
            for line in lines:
                ledger.add(*json.loads(line))
        return ledger

    def add(
        self, name: str, reason: str, seconds: float, theirs: float = 0.0, difference: str = ""
    ) -> None:
        """Count a call. It was taken unless there is a reason. A check gives the last two."""
        if self._file is not None:
            line = json.dumps([name, reason, seconds, theirs, difference])
            os.write(self._file, f"{line}\n".encode())
            return
        with self._lock:
            totals = self._totals[name, reason]
            totals[0] += 1
            totals[1] += seconds
            totals[2] += theirs
            if difference:
                self.differences[f"{name}: {difference}"] += 1

    def text(self) -> str:
        with self._lock:
            totals, differences = sorted(self._totals.items()), [*self.differences.items()]
        is_checked = any(theirs for _, (_, _, theirs) in totals)
        lines = [f"{'function':42}  calls  taken  seconds" + "  original's" * is_checked]
        for name, group in itertools.groupby(totals, lambda pair: pair[0][0]):
            by_reason = {reason: sums for (_, reason), sums in group}
            calls = sum(count for count, *_ in by_reason.values())
            taken, seconds, theirs = by_reason.pop("", (0, 0, 0))
            lines.append(
                f"{name:42} {calls:6} {taken:6} {seconds:8.3f}" + f" {theirs:11.3f}" * is_checked
            )
            lines += [
                f"    {n} left: {why} ({time:.3f} s)" for why, (n, time, _) in by_reason.items()
            ]
        return "\n".join(lines + [f"DIFFERS in {n} calls: {what}" for what, n in differences])
