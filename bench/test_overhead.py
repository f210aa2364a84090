"""What Python spends on a repeated call for a GPU. It runs in a process of its own."""

import json

import pytest

from tests.support import device, process

# The most that each may take, in times the whole call on the CPU
TARGETS = {"a CuPy array": 2, "a tensor": 4}


def test_overhead(figure):
    pytest.importorskip("torch")
    if lack := device.lack():
        pytest.skip(f"the simulated device needs {lack}")
    printed = process.python(
        "-m", "bench.overhead", PYTHONPATH=process.search_path(device.SIMULATOR)
    )
    times = json.loads(printed)
    on_the_cpu, *_ = times.values()
    for case, microseconds in times.items():
        ratio = microseconds / on_the_cpu
        target = TARGETS.get(case)
        verdict = f"{target}" + " (missed)" * (ratio > target) if target else ""
        figure("Python before a launch", case, µs=microseconds, ratio=ratio, target=verdict)
