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
    """Run one case in a child process of its own, with a time limit."""
    child = Child()
    try:
        child.begin(case, seconds)
        while (finding := child.finding()) is None:
            connection.wait([child.connection], _POLL_SECONDS)
        return finding
    finally:
        child.stop()


class Supervisor:
    """Runs the stages in turn, so that the first ones cannot take all the time.

    A stage that has used its share puts its other cases off until every stage has had a turn. The
    cases that make the same call as one that has hung are put off too.
    """

    def __init__(self, report: Report, deadline: float, seconds_for_a_case: float) -> None:
        self._report = report
        self._deadline = deadline
        self._seconds_for_a_case = seconds_for_a_case
        # The subject and the backend of each case that has timed out.
        self._hung: set[tuple[str, str]] = set()

    def run(self, stages: list[CheckStage]) -> None:
        unfinished = []
        for number, stage in enumerate(stages):
            share = stage.weight / sum(later.weight for later in stages[number:])
            now = time.monotonic()
            end_of_turn = now + share * (self._deadline - now)
            unfinished.append(self._run_until(stage, end_of_turn))
        # The time that is left goes to the cases that were put off. Preparations come last, since
        # the stages that they prepare for have already begun.
        unfinished.sort(key=lambda stage: stage.is_preparation)
        unfinished = [self._run_until(stage, self._deadline) for stage in unfinished]
        # Only the cases that may hang are left, unless the time is up.
        unfinished = [self._run(stage, may_begin=lambda case: True) for stage in unfinished]
        for stage in unfinished:
            for case in stage.cases:
                self._report.add(stage.name, case, OUT_OF_TIME)

    def _run_until(self, stage: CheckStage, end: float) -> CheckStage:
        def may_begin(case: Case) -> bool:
            return time.monotonic() < end and not self._may_hang(case)

        return self._run(stage, may_begin)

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

        def go_on(batch: Batch, child: Child | None) -> None:
            """Begin the batch's next case that may begin. Without a child, start a new one."""
            while batch and not (time.monotonic() < self._deadline and may_begin(batch[0])):
                left.append(batch.popleft())
            if batch:
                child = child or Child()
                working[child] = batch
                child.begin(batch.popleft(), stage.patience * self._seconds_for_a_case)
            elif child:
                child.stop()

        try:
            while waiting or working:
                if waiting and len(working) < stage.processes:
                    go_on(waiting.popleft(), child=None)
                    continue
                connection.wait([child.connection for child in working], _POLL_SECONDS)
                for child in list(working):
                    finding = self._concluded(stage, child)
                    if finding is None:
                        continue
                    if finding.outcome in ("failed", "timed out"):
                        # After an illegal address, CUDA refuses all further work of that process.
                        # So the rest of the batch gets a new child.
                        child.stop()
                        go_on(working.pop(child), child=None)
                    else:
                        go_on(working.pop(child), child)
                self._report.show_progress(stage.name)
        finally:
            for child in working:
                child.stop()
        return stage._replace(cases=left)

    def _concluded(self, stage: CheckStage, child: Child) -> Finding | None:
        """Report and return the finding if the child's case has ended, or all time is up."""
        finding = child.finding()
        if finding is None and time.monotonic() >= self._deadline:
            finding = OUT_OF_TIME
        if finding is not None:
            if finding.outcome == "timed out":
                self._hung.add((child.case.subject, child.case.backend))
            seconds = time.monotonic() - child.started
            self._report.add(stage.name, child.case, finding, child.kernels, seconds)
        return finding
