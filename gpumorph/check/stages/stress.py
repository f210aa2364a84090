"""Races, which only a GPU can show: thousands of blocks at once, on hostile images, many times."""

import functools
import time
from collections.abc import Iterator

from gpumorph.check import catalogue, comparing, contents
from gpumorph.check.cases import Case, CheckStage, Finding
from gpumorph.check.machine import GIB, Machine, Scale
from gpumorph.check.workload import Example, Workload, placed

# With several processes, their work on the host overlaps, and their turns on the GPU disturb the
# order of the blocks. More processes than these would only lengthen each wait for the device.
_MOST_PROCESSES = 4
_DEVICE_BYTES_EACH = 3 * GIB  # the memory on the GPU that is allowed for each process
# The repeats of one case stop after this time. The report then says how many were done.
_MOST_SECONDS = 15


def stage(machine: Machine) -> CheckStage:
    cases = []
    if machine.can_run("cuda") and machine.can_run("cpu"):
        for family, workloads in catalogue.FAMILIES.items():
            for example in examples(workloads, machine.scale):
                run = functools.partial(compare_and_repeat, example, machine.scale.repeats)
                cases.append(Case(example.name, "cuda", family, run, example.subject))
    processes = min(machine.processes(_DEVICE_BYTES_EACH), _MOST_PROCESSES)
    return CheckStage("stress", cases, processes, weight=5)


def examples(workloads: list[Workload], scale: Scale) -> Iterator[Example]:
    """Yield the examples content by content, so that each call has had a turn if time runs out."""
    calls = [
        (workload, method, scale.shape(rank), dtype)
        for workload in workloads
        for dtype in workload.stressed
        for method in workload.methods_on("cuda", dtype)
        for rank in workload.ranks
    ]
    for content in contents.HOSTILE:
        for workload, method, shape, dtype in calls:
            yield Example(workload, method, content, shape, dtype)


def compare_and_repeat(example: Example, repeats: int) -> Finding:
    inputs = example.inputs()
    on_device = placed(inputs, "cuda")
    first = example.run(on_device, "cuda")
    expected = example.expected(inputs, "cpu")
    wrong = comparing.difference(first, expected, example.workload.tolerance)
    if wrong:
        return Finding("differs", wrong)
    deadline = time.monotonic() + _MOST_SECONDS
    for done in range(1, repeats + 1):
        again = example.run(on_device, "cuda")
        if not comparing.have_the_same_bits(again, first):
            wrong = comparing.difference(again, first) or "a zero or a NaN has other bits"
            return Finding("differs", f"in repeat {done}, {wrong}", {"repeats": done})
        if done < repeats and time.monotonic() > deadline:
            return Finding("agrees", f"time allowed {done} of {repeats} repeats", {"repeats": done})
    return Finding("agrees", facts={"repeats": repeats})
