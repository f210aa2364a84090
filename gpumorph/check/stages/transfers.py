"""Host arrays on the GPU: their slabs, their times with the copies, and what "auto" expects."""

import functools

import gpumorph as gm
from gpumorph import dispatch
from gpumorph.check import clocks, comparing
from gpumorph.check.cases import Case, CheckStage, Finding
from gpumorph.check.machine import Machine
from gpumorph.check.stages import times
from gpumorph.check.workload import Example

# From filters that should stay on the CPU to operators that should gain, with and without slabs
_SUBJECTS = (
    "dilate, box 3",
    "erode, disk 40",
    "geodesic_dilate, 5 steps",
    "median_filter, box 15",
    "area_closing",
    "distance_transform, indices",
    "watershed, from minima, with lines",
)
# Each result is compared so often, since a missing wait for a copy might show only now and then.
_COMPARISONS = 3


def stage(machine: Machine) -> CheckStage:
    cases = []
    if machine.can_run("cuda") and machine.can_run("cpu"):
        for _, example in times.examples(machine.scale, "cuda"):
            if example.subject in _SUBJECTS:
                run = functools.partial(compare_and_time, example)
                cases.append(Case(example.name, "cuda", "all", run, example.subject))
    return CheckStage("transfers", cases, processes=1, weight=1)


def compare_and_time(example: Example) -> Finding:
    inputs = example.inputs()
    expected = example.expected(inputs, "cpu")
    for _ in range(_COMPARISONS):
        if wrong := comparing.difference(example.run(inputs, "cuda"), expected):
            return Finding("differs", wrong)

    workload = example.workload
    explain = functools.partial(gm.explain, workload.operator, *inputs, **workload.options)
    dtypes = [image.dtype for image in inputs]
    facts: dict[str, float | str] = {"auto": explain(backend="auto").backend}
    for backend, field in (("cpu", "cpu_ms"), ("cuda", "total_ms")):
        call = functools.partial(example.run, inputs, backend)
        facts[field] = clocks.on_the_cpu(call)["total_ms"]
        plan = explain(backend=backend)
        seconds = dispatch.load(backend).expected_seconds(plan, example.shape, dtypes)
        facts[f"estimated_{field}"] = 1000 * seconds
    return Finding("agrees", facts=facts)
