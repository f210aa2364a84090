"""The stages of `check --thorough` that try ``accelerate(gpu=True)``."""

import pytest

from gpumorph.acceleration import catalogue
from gpumorph.check import twin_calls
from gpumorph.check.stages import programs
from gpumorph.check.stages import twins as stage
from gpumorph.dropins import versions
from tests.check import runs
from tests.support import device, process, twins

CUPYX = "cupyx.scipy.ndimage"
EROSION = "grey_erosion(odd, (3, 4), mode='mirror')"
SHAPE = (64, 64)


def test_each_function_that_may_be_taken_has_a_call():
    for package in catalogue.TWINS:
        called = set(map(twin_calls.function_of, twin_calls.of(package)))
        assert called == {each.name for each in catalogue.taken(package)}


@pytest.mark.parametrize("package", catalogue.TWINS)
def test_the_calls_are_taken_and_agree(package):
    with twins.standing_in():
        twins.original(package, catalogue.taken(package)[0].name)
        findings = {call: stage.compare(package, call) for call in twin_calls.of(package)}
    assert {call: each for call, each in findings.items() if each.outcome != "agrees"} == {}


def test_a_wrong_reading_of_the_source_differs(monkeypatch):
    monkeypatch.setattr("gpumorph.acceleration.twins.windows.finished", lambda result: result)
    with twins.standing_in():
        finding = stage.compare(CUPYX, EROSION)
    assert finding.outcome == "differs"
    assert "in place of 0.0" in finding.detail


def test_a_call_that_is_left_fails():
    outcome, detail, _ = stage.compare(CUPYX, "grey_erosion(grey, 1)")
    assert outcome == "failed"
    assert "grey_erosion was not taken: a window of fewer than two cells" in detail


def test_a_version_that_is_not_served_is_skipped(monkeypatch):
    monkeypatch.setattr(versions, "unknown", lambda _: "too new")
    assert stage.compare(CUPYX, EROSION)[:2] == ("skipped", "too new")
    assert programs.time_the_program(SHAPE)[:2] == ("skipped", "too new")


def test_a_wrong_program_is_not_timed(monkeypatch):
    from gpumorph.acceleration.calls import Takeover

    def spoilt(self, arguments, *others, computed=Takeover._computed):
        return computed(self, arguments, *others) * (2 if "index" in arguments else 1)

    monkeypatch.setattr(Takeover, "_computed", spoilt)
    outcome, detail, facts = programs.time_the_program(SHAPE)
    assert (outcome, facts) == ("differs", None)
    assert detail.startswith("for cpu_ms, in array 3")


@pytest.mark.skipif(not (device.is_real() or device.is_simulated()), reason="needs a device")
def test_the_command_runs_both_stages_and_skips_a_missing_library(tmp_path):
    options = "--thorough", "--minutes", "60", "--only"
    run = runs.check(tmp_path, *options, "programs, cuda")
    assert run.code == 0, run.printed
    [timed] = run.of(stage="programs", outcome="agrees")
    assert {"original_ms", "cpu_ms", "total_ms", "cuda_ms"} <= timed.keys()
    assert timed["kernels"]

    run = runs.check(tmp_path, *options, ".label(", startup=process.hiding(["cucim"]))
    assert run.code == 0, run.printed
    assert [each["outcome"] for each in run.of(stage="twins")].count("agrees") == 2
    assert all(each["kernels"] for each in run.of(stage="twins", outcome="agrees"))
    [skipped] = run.of(stage="twins", outcome="skipped")
    assert "No module named 'cucim'" in skipped["detail"]
