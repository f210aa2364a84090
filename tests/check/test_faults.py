"""Each kind of fault is planted in `check`'s way, and costs one case."""

import signal
import textwrap
import time

import numpy as np
import pytest

import gpumorph as gm
from tests.check import runs

pytestmark = pytest.mark.simulated

# The fault is planted in the kernel of `expand_labels`, for the first of its images alone.
VICTIM = "expand_labels, radius 3: labels 96x256 photograph"
ITS_CASES = ("--only", "cuda, expand_labels")
IN_THE_KERNEL = """
    from gpumorph.backend.cuda import loader

    def planted(name, text=loader._text):
        if name != "labels/expand.cu":
            return text(name)
        before, brace, body = text(name).partition("Codes all) {{")
        assert brace
        return before + brace + "if (all.size == 96 * 256) {{ {} }}" + body

    loader._text = planted
"""
# As on a GPU, no kernel runs in a process in which one has faulted.
FAULTS_STICK = """
    import cupy

    def run(self, *launch, sound=cupy.RawKernel._run, faults=[]):
        if faults:
            raise faults[0]
        try:
            sound(self, *launch)
        except cupy.simulator.Fault as fault:
            faults.append(fault)
            raise

    cupy.RawKernel._run = run
"""
CRASH = """
    import ctypes
    from gpumorph.backend.cuda.labels import expand

    def crashing(writer, step, operands, out, sound=expand.run):
        if operands[0].size == 96 * 256:
            ctypes.string_at(0)
        return sound(writer, step, operands, out)

    expand.run = crashing
"""
HANG = IN_THE_KERNEL.format("for (;;) poke(out + global_thread() % all.size, Key<BITS>(1));")


@pytest.fixture(autouse=True)
def _compiled_beforehand():
    """So a short time limit is met however busy the machine is."""
    for backend in ("cuda", "cpu"):
        for shape in ((64, 64), (96, 256)):
            gm.expand_labels(np.ones(shape, "u2"), 3, backend=backend)


@pytest.mark.parametrize(
    ("fault", "outcome", "detail"),
    [
        (HANG, "timed out", "no answer in 20 s"),
        (CRASH, "failed", "Segmentation fault"),
        (IN_THE_KERNEL.format("out[2 * all.size] = 0;") + FAULTS_STICK, "failed", "out of bounds"),
        (
            IN_THE_KERNEL.format("if (global_thread() == 7) return void(out[7] = 9);"),
            "differs",
            "1 of 24576 values",
        ),
    ],
    ids=["hang", "crash", "illegal address", "wrong value"],
)
def test_a_fault_costs_one_case(fault, outcome, detail, tmp_path):
    run = runs.check(tmp_path, *ITS_CASES, "--minutes", "3", startup=fault)
    assert run.code == 1, run.printed
    (victim,) = run.of(case=VICTIM)
    assert victim["outcome"] == outcome
    assert detail in victim["detail"]
    assert fault == CRASH or victim["kernels"][-1] == "labels_fetch"
    assert f"{outcome.upper()} on cuda, {VICTIM}" in run.printed
    others = [record for record in run.records if record is not victim]
    assert sorted((record["stage"], record["outcome"]) for record in others) == [
        ("times", "agrees"),
        ("values", "agrees"),
    ]
    assert "device_ms" in run.of(stage="times")[0]


def test_results_are_written_as_they_come_and_ctrl_c_keeps_them(tmp_path):
    # A process that a shell has started in the background ignores Ctrl-C, and so do its children.
    startup = (
        HANG.replace("96 * 256", "131 * 203")
        + """
    import signal
    signal.signal(signal.SIGINT, signal.default_int_handler)
    """
    )
    running = runs.start(
        tmp_path,
        "--only",
        "values, cuda, expand_labels",
        startup=startup,
    )
    while len(runs.written(tmp_path)) < 2 and running.poll() is None:
        time.sleep(0.1)
    running.send_signal(signal.SIGINT)
    run = runs.finish(running, tmp_path)
    assert run.code == 130, run.printed
    assert [(record["case"], record["outcome"]) for record in run.records] == [(VICTIM, "agrees")]
    assert "did not finish" in run.printed


def test_a_crash_while_cuda_starts_leaves_the_cpu_its_check(tmp_path):
    startup = "import os, cupy\ncupy.cuda.runtime.getDeviceCount = os.abort"
    run = runs.check(tmp_path, "--only", "values, cpu, negate", startup=startup)
    assert run.code == 1
    assert [record["outcome"] for record in run.of(backend="cuda")] == ["failed"]
    assert {record["outcome"] for record in run.of(backend="cpu")} == {"agrees"}


def test_a_result_that_changes_between_repeats_is_found(tmp_path):
    startup = """
        from gpumorph.backend.cuda import program

        def replay(self, images, out, sound=program.Program._replay, calls=[]):
            results = sound(self, images, out)
            calls.append(None)
            if len(calls) == 3:
                results[0][5, 6] = 77
            return results

        program.Program._replay = replay
    """
    only = "stress, cuda, label, cross: bool 64x64 constant"
    run = runs.check(tmp_path, "--thorough", "--only", only, startup=textwrap.dedent(startup))
    (record,) = run.records
    assert (run.code, record["outcome"]) == (1, "differs")
    assert "in repeat 2, 1 of 4096 values differ; the first, at (5, 6), is 77" in record["detail"]
