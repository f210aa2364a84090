"""One run of `check`, from its options to its exit code."""

import contextlib
import functools
import sys
import time
from pathlib import Path
from typing import NamedTuple

from gpumorph.check import schedule as schedules
from gpumorph.check import supervisor
from gpumorph.check.cases import OUT_OF_TIME, Case, CheckStage, Finding
from gpumorph.check.report import Report
from gpumorph.check.schedule import Schedule

WENT_WRONG, BAD_USAGE, INTERRUPTED = 1, 2, 130  # exit codes

_SECONDS_TO_END = 5  # for stopping the children and writing the last lines
_SHARE_FOR_A_CASE = 1 / 9  # of the whole time: a minute of the usual nine
_LEAST_SECONDS_FOR_A_CASE = 10  # A first call may have to compile.
_SECONDS_TO_START = 60


class Options(NamedTuple):
    thorough: bool = False
    json: Path | None = None
    only: str = ""
    minutes: float = 9


def run(options: Options) -> int:
    started = time.monotonic()
    print("Looking at this machine", flush=True)
    try:
        schedule, start_of_cuda = _draw_up(options.thorough)
    except KeyboardInterrupt:
        return INTERRUPTED
    stages = _chosen(schedule.stages, options.only)
    if options.only and not stages:
        print(_nothing_chosen(options, start_of_cuda), file=sys.stderr)
        return BAD_USAGE
    try:
        file = None if options.json is None else options.json.open("w", encoding="utf-8")
    except OSError as error:
        print(f"cannot write the report: {error}", file=sys.stderr)
        return BAD_USAGE

    with file or contextlib.nullcontext():
        report = Report(file, started)
        chosen = {"thorough": options.thorough, "only": options.only, "minutes": options.minutes}
        report.begin(schedule.machine, sum(len(stage.cases) for stage in stages), chosen)
        if start_of_cuda is not None:
            _add_on_cuda(report, "start", "CUDA starts", start_of_cuda)
        seconds = 60 * options.minutes
        for_a_case = max(seconds * _SHARE_FOR_A_CASE, _LEAST_SECONDS_FOR_A_CASE)
        deadline = started + seconds - _SECONDS_TO_END
        try:
            supervisor.Supervisor(report, deadline, for_a_case).run(stages)
        except KeyboardInterrupt:
            report.end(was_interrupted=True)
            return INTERRUPTED
        if schedule.cuda_kernels and not options.only:
            _add_on_cuda(report, "end", "every kernel was launched", _coverage(schedule, report))
        return WENT_WRONG if report.end(was_interrupted=False) else 0


def _draw_up(is_thorough: bool) -> tuple[Schedule, Finding | None]:
    """Return the schedule, and a finding on CUDA if that cannot be checked."""

    def attempt(cuda_problem: str) -> Finding:
        work = functools.partial(schedules.draw_up, is_thorough, cuda_problem)
        return supervisor.run_alone(Case("schedule", "", "", work), _SECONDS_TO_START)

    first = attempt("")
    if first.facts is not None:
        machine = first.facts["schedule"].machine
        skipped = None if machine.can_run("cuda") else Finding("skipped", machine.backends["cuda"])
        return first.facts["schedule"], skipped
    without_cuda = attempt(f"starting it {first.outcome}")
    if without_cuda.facts is None:
        raise SystemExit(f"the check cannot start: {without_cuda.detail}")
    return without_cuda.facts["schedule"], first


def _chosen(stages: list[CheckStage], text: str) -> list[CheckStage]:
    """Keep the cases that have the text in "stage, backend, name", and the stages that have any."""
    narrowed = []
    for stage in stages:
        cases = [
            each for each in stage.cases if text in f"{stage.name}, {each.backend}, {each.name}"
        ]
        if cases:
            narrowed.append(stage._replace(cases=cases))
    return narrowed


def _nothing_chosen(options: Options, start_of_cuda: Finding | None) -> str:
    lines = [f"no case here has {options.only!r} in its stage, backend or name"]
    if start_of_cuda is not None:
        lines.append(f"There are no cases for CUDA: {start_of_cuda.detail}")
    if not options.thorough:
        lines.append("Some stages run only with --thorough.")
    return "\n".join(lines)


def _coverage(schedule: Schedule, report: Report) -> Finding:
    missing = [name for name in schedule.cuda_kernels if name not in report.kernels]
    if not missing:
        return Finding("agrees")
    if report.is_cut_short:
        return OUT_OF_TIME
    return Finding("failed", f"no case launched {', '.join(missing)}")


def _add_on_cuda(report: Report, stage: str, name: str, finding: Finding) -> None:
    """Report on the backend as a whole."""
    report.add(stage, Case(name, "cuda", "", lambda: finding), finding)
