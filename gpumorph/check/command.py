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

# The exit codes.
SUCCEEDED = 0
WENT_WRONG = 1
BAD_USAGE = 2
INTERRUPTED = 130  # Shells report a program that Ctrl-C has ended by this code.

_SECONDS_TO_END = 5  # This time is kept back to stop the children and write the last lines.
_SHARE_FOR_A_CASE = 1 / 9  # One case may take a minute of the usual nine.
_LEAST_SECONDS_FOR_A_CASE = 10  # A first call may have to compile.
_SECONDS_TO_START = 60  # the limit for starting CUDA and drawing up the schedule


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
        case_count = sum(len(stage.cases) for stage in stages)
        reported = {"thorough": options.thorough, "only": options.only, "minutes": options.minutes}
        report.begin(schedule.machine, case_count, reported)
        if start_of_cuda is not None:
            _add_on_cuda(report, "start", "CUDA starts", start_of_cuda)
        seconds = 60 * options.minutes
        seconds_for_a_case = max(seconds * _SHARE_FOR_A_CASE, _LEAST_SECONDS_FOR_A_CASE)
        deadline = started + seconds - _SECONDS_TO_END
        try:
            supervisor.Supervisor(report, deadline, seconds_for_a_case).run(stages)
        except KeyboardInterrupt:
            report.end(was_interrupted=True)
            return INTERRUPTED
        if schedule.cuda_kernels and not options.only:
            _add_on_cuda(report, "end", "every kernel was launched", _coverage(schedule, report))
        fault_count = report.end(was_interrupted=False)
        return WENT_WRONG if fault_count else SUCCEEDED


def _draw_up(is_thorough: bool) -> tuple[Schedule, Finding | None]:
    """Return the schedule, and a finding on CUDA if that cannot be checked."""

    def attempt(cuda_problem: str) -> Finding:
        work = functools.partial(schedules.draw_up, is_thorough, cuda_problem)
        case = Case("schedule", backend="", family="", run=work)
        return supervisor.run_alone(case, _SECONDS_TO_START)

    with_cuda = attempt(cuda_problem="")
    if with_cuda.facts is not None:
        schedule: Schedule = with_cuda.facts["schedule"]
        if schedule.machine.can_run("cuda"):
            return schedule, None
        return schedule, Finding("skipped", schedule.machine.backends["cuda"])

    # The child has failed or hung, most likely in CUDA. The other backends can still be checked.
    without_cuda = attempt(cuda_problem=f"starting it {with_cuda.outcome}")
    if without_cuda.facts is None:
        raise SystemExit(f"the check cannot start: {without_cuda.detail}")
    return without_cuda.facts["schedule"], with_cuda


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
    """Judge whether the cases have launched every CUDA kernel between them."""
    missing = [name for name in schedule.cuda_kernels if name not in report.kernels]
    if not missing:
        return Finding("agrees")
    if report.is_cut_short:
        return OUT_OF_TIME
    return Finding("failed", f"no case launched {', '.join(missing)}")


def _add_on_cuda(report: Report, stage: str, name: str, finding: Finding) -> None:
    """Report on the backend as a whole."""
    case = Case(name, backend="cuda", family="", run=lambda: finding)
    report.add(stage, case, finding)
