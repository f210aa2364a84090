"""What `check` prints, and its file of one JSON object a line. Both are written as results come."""

import collections
import dataclasses
import datetime
import json
import time
from collections.abc import Sequence
from typing import Any, TextIO

from gpumorph.check.cases import FAULTS, OUR_BACKENDS, OUT_OF_TIME, Case, Finding
from gpumorph.check.machine import Machine

_SECONDS_BETWEEN_PROGRESS = 5
_TIMES = ("device_ms", "host_ms", "total_ms", "copy_ms", "original_ms", "cpu_ms", "cuda_ms")

JsonObject = dict[str, Any]


class Report:
    def __init__(self, file: TextIO | None, started: float) -> None:
        self._file = file
        self._started = started
        self._last_shown = time.monotonic()
        self._records: list[JsonObject] = []
        self._case_count = 0
        self._has_no_clock = False

    def begin(self, machine: Machine, case_count: int, options: JsonObject) -> None:
        self._case_count = case_count
        self._has_no_clock = machine.device is not None and machine.device.is_simulated
        self._write(dataclasses.asdict(machine) | {"date": str(datetime.date.today())} | options)
        print(machine, flush=True)
        if self._has_no_clock:
            print("This is a rehearsal on small images: the simulated device has no clock.")
        print(f"\n{case_count} cases to try", flush=True)

    def add(
        self,
        stage: str,
        case: Case,
        finding: Finding,
        kernels: Sequence[str] = (),
        seconds: float = 0,
    ) -> None:
        record = {
            "stage": stage,
            "case": case.name,
            "backend": case.backend,
            "outcome": finding.outcome,
            "kernels": list(kernels),
            "detail": finding.detail,
            "seconds": round(seconds, 3),
        }
        record |= finding.facts or {}
        self._records.append(record)
        self._write(record)
        if finding.outcome in FAULTS:
            self._show(_complaint(record))
        elif "total_ms" in record and not self._has_no_clock:
            self._show(f"{case.backend}, {case.name}: {_listed_times(record)}")

    def show_progress(self, stage: str) -> None:
        if time.monotonic() - self._last_shown >= _SECONDS_BETWEEN_PROGRESS:
            self._last_shown = time.monotonic()
            self._show(f"{stage}: {len(self._records)} of {self._case_count} cases done")

    @property
    def kernels(self) -> set[str]:
        return {kernel for record in self._records for kernel in record["kernels"]}

    @property
    def is_cut_short(self) -> bool:
        return any(record["detail"] == OUT_OF_TIME.detail for record in self._records)

    def end(self, was_interrupted: bool) -> int:
        """Print the summary, and return how many of our own cases went wrong."""
        groups: dict[str, list[JsonObject]] = collections.defaultdict(list)
        for record in self._records:
            groups[f"{record['stage']}, {record['backend']}"].append(record)
        print(f"\nAfter {time.monotonic() - self._started:.0f} s:")
        for name, records in groups.items():
            print(f"  {name}: {_tally(records)}")
        wrong = [
            record
            for record in self._records
            if record["outcome"] in FAULTS and record["backend"] in OUR_BACKENDS
        ]
        for record in wrong:
            print(f"  {_complaint(record)}")
        if wrong:
            print(f"{len(wrong)} of the cases went wrong; please report this.")
        elif was_interrupted or self.is_cut_short:
            print("The check did not finish. No case that ran went wrong.")
        else:
            print("No case went wrong.")
        return len(wrong)

    def _write(self, record: JsonObject) -> None:
        if self._file is not None:
            print(json.dumps(record), file=self._file, flush=True)

    def _show(self, line: str) -> None:
        print(f"[{time.monotonic() - self._started:4.0f} s] {line}", flush=True)


def _listed_times(record: JsonObject) -> str:
    """Return words such as "host 0.020, total 0.150 ms"."""
    names = [name for name in _TIMES if name in record]
    figures = [f"{name.removesuffix('_ms')} {record[name]:.3f}" for name in names]
    return f"{', '.join(figures)} ms"


def _complaint(record: JsonObject) -> str:
    """Return a line on a case that went wrong. Only our own faults are in capitals."""
    outcome = record["outcome"].upper() if record["backend"] in OUR_BACKENDS else record["outcome"]
    line = f"{outcome} on {record['backend']}, {record['case']}"
    first_line = record["detail"].partition("\n")[0]
    return f"{line}: {first_line}" if first_line else line


def _tally(records: list[JsonObject]) -> str:
    """Count the outcomes. Skipped cases are counted by their reasons."""
    counts: collections.Counter[str] = collections.Counter()
    for record in records:
        if record["outcome"] == "skipped":
            counts[f"skipped ({record['detail']})"] += 1
        elif record["outcome"] == "agrees":
            # A case that agrees has a detail only if the time cut its repeats short.
            words = "agree, with fewer repeats" if record["detail"] else "agree"
            counts[words] += 1
        elif record["outcome"] == "differs":
            counts["differ"] += 1
        else:
            counts[record["outcome"]] += 1
    return ", ".join(f"{count} {words}" for words, count in counts.items())
