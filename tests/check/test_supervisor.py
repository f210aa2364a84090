"""How the time is shared among the stages."""

import dataclasses
import functools
import io
import json
import time

from gpumorph.check import machine
from gpumorph.check.cases import Case, CheckStage
from gpumorph.check.report import Report
from gpumorph.check.supervisor import Supervisor
from tests.support import cases

FOR_EVER = 3600


def sleeping(name, seconds=0, family="one"):
    return Case(name, "cpu", family, functools.partial(cases.sleep, seconds))


def supervised(stages, seconds=600):
    file, now = io.StringIO(), time.monotonic()
    Supervisor(Report(file, now), now + seconds, seconds_for_a_case=FOR_EVER).run(stages)
    return [json.loads(line) for line in file.getvalue().splitlines()]


def test_each_family_has_a_process_of_its_own():
    mixed = [sleeping("a"), sleeping("b", family="other"), sleeping("c")]
    records = supervised([CheckStage("only", mixed, processes=2, weight=1)])
    process = {record["case"]: record["process"] for record in records}
    assert process["a"] == process["c"] != process["b"]


def test_a_stage_that_has_used_its_share_ends_after_the_others():
    slow = CheckStage("slow", [sleeping("a", 2), sleeping("b")], processes=1, weight=1)
    later = CheckStage("later", [sleeping("c")], processes=1, weight=599)
    records = supervised([slow, later])
    assert [record["case"] for record in records] == ["a", "c", "b"]
    assert {record["outcome"] for record in records} == {"agrees"}


def test_time_that_is_left_goes_to_preparations_last():
    first = [sleeping("a", 2), sleeping("b")]
    second = [sleeping("c", 2), sleeping("d")]
    records = supervised(
        [
            CheckStage("preparing", first, processes=1, weight=1, is_preparation=True),
            CheckStage("slow", second, processes=1, weight=1),
            CheckStage("empty", [], processes=1, weight=598),
        ]
    )
    assert [record["case"] for record in records] == ["a", "c", "d", "b"]


def test_a_limit_on_threads_does_not_limit_the_processes():
    here = machine.describe(cuda_problem="it is not wanted")
    assert dataclasses.replace(here, cores=8, threads=1).processes() == 8


def test_at_the_deadline_every_case_is_accounted_for():
    stages = [
        CheckStage("first", [sleeping("a", FOR_EVER), sleeping("b")], processes=1, weight=1),
        CheckStage("second", [sleeping("c")], processes=1, weight=1),
    ]
    records = supervised(stages, seconds=1)
    assert [(record["case"], record["detail"]) for record in records] == [
        (name, "the time ran out") for name in "abc"
    ]
