"""Sharing the cases among child processes, and the time among the stages."""

import collections
import time
from collections.abc import Callable
from multiprocessing import connection

from gpumorph.check.cases import OUT_OF_TIME, Case, CheckStage, Finding
from gpumorph.check.report import Report
from gpumorph.check.worker import Child

_POLL_SECONDS = 0.2

Batch = collections.deque[Case]  # the cases of one family and backend


def run_alone(case: Case, seconds: float) -> Finding:
    worker = Child()
    try:
        worker.begin(case, seconds)
        while (finding := worker.finding()) is None:
            connection.wait([worker.connection], _POLL_SECONDS)
        return finding
    finally:
        worker.stop()


class Supervisor:
    """Runs the stages in turn, so that the first ones cannot take all the time.

    A stage that has used its share puts its other cases off until every stage has had a turn. The
    cases that make the same call as one that has hung are put off too.
    """

    def __init__(self, report: Report, deadline: float, seconds_for_a_case: float) -> None:
        self._report = report
        self._deadline = deadline
        self._seconds_for_a_case = seconds_for_a_case
        self._hung: set[tuple[str, str]] = set()  # subjects, with their backends

    def run(self, stages: list[CheckStage]) -> None:
        unfinished = []
        for number, stage in enumerate(stages):
            share = stage.weight / sum(later.weight for later in stages[number:])
            now = time.monotonic()
            unfinished.append(self._run_until(stage, now + share * (self._deadline - now)))
        # Once the other stages have begun, preparing for them is the least use of the time.
        unfinished.sort(key=lambda stage: stage.is_preparation)
        unfinished = [self._run_until(stage, self._deadline) for stage in unfinished]
        # Only the cases that may hang are left, unless the time is up.
        unfinished = [self._run(stage, may_begin=lambda case: True) for stage in unfinished]
        for stage in unfinished:
            for case in stage.cases:
                self._report.add(stage.name, case, OUT_OF_TIME)

    def _run_until(self, stage: CheckStage, end: float) -> CheckStage:
        return self._run(stage, lambda case: time.monotonic() < end and not self._may_hang(case))

    def _may_hang(self, case: Case) -> bool:
        return bool(case.subject) and (case.subject, case.backend) in self._hung

    def _run(self, stage: CheckStage, may_begin: Callable[[Case], bool]) -> CheckStage:
        """Run those cases that may begin when their turn comes. Return the stage with the rest."""
        batches: dict[tuple[str, str], Batch] = collections.defaultdict(Batch)
        for case in stage.cases:
            batches[case.backend, case.family].append(case)
        waiting = collections.deque(batches.values())
        working: dict[Child, Batch] = {}
        left: list[Case] = []

        def go_on(batch: Batch, worker: Child | None) -> None:
            """Begin the batch's next case that may begin, in a new process if there is none."""
            while batch and not (time.monotonic() < self._deadline and may_begin(batch[0])):
                left.append(batch.popleft())
            if batch:
                worker = worker or Child()
                working[worker] = batch
                worker.begin(batch.popleft(), stage.patience * self._seconds_for_a_case)
            elif worker:
                worker.stop()

        try:
            while waiting or working:
                if waiting and len(working) < stage.processes:
                    go_on(waiting.popleft(), None)
                    continue
                connection.wait([worker.connection for worker in working], _POLL_SECONDS)
                for worker in list(working):
                    if finding := self._concluded(stage, worker):
                        # After an illegal address, CUDA refuses all further work of that process.
                        is_sound = finding.outcome not in ("failed", "timed out")
                        if not is_sound:
                            worker.stop()
                        go_on(working.pop(worker), worker if is_sound else None)
                self._report.show_progress(stage.name)
        finally:
            for worker in working:
                worker.stop()
        return stage._replace(cases=left)

    def _concluded(self, stage: CheckStage, worker: Child) -> Finding | None:
        """Report the worker's case if it has ended, or if the time for all cases has."""
        finding = worker.finding()
        if finding is None and time.monotonic() >= self._deadline:
            finding = OUT_OF_TIME
        if finding is not None:
            if finding.outcome == "timed out":
                self._hung.add((worker.case.subject, worker.case.backend))
            seconds = time.monotonic() - worker.started
            self._report.add(stage.name, worker.case, finding, worker.kernels, seconds)
        return finding
