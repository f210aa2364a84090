"""The times of every operator and method on the GPU, each after its result has been compared."""

import functools
from collections.abc import Iterator

from gpumorph.check import catalogue, clocks, comparing
from gpumorph.check.cases import Case, CheckStage, Finding
from gpumorph.check.machine import Machine, Scale
from gpumorph.check.stages.values import natural_content
from gpumorph.check.workload import Example, placed


def stage(machine: Machine) -> CheckStage:
    cases = []
    if machine.can_run("cuda") and machine.can_run("cpu"):
        for family, example in examples(machine.scale, "cuda"):
            run = functools.partial(compare_and_time, example)
            cases.append(Case(example.name, "cuda", family, run, example.subject))
    return CheckStage("times", cases, processes=1, weight=3)


def examples(scale: Scale, backend: str) -> Iterator[tuple[str, Example]]:
    """Yield each timed example with its family."""
    for family, workloads in catalogue.FAMILIES.items():
        for workload in workloads:
            for shape in map(scale.shape, workload.ranks):
                for dtype in workload.timed:
                    for method in workload.methods_on(backend, dtype):
                        content = natural_content(shape)
                        yield family, Example(workload, method, content, shape, dtype)


def compare_and_time(example: Example) -> Finding:
    inputs = example.inputs()
    on_device = placed(inputs, "cuda")
    call = functools.partial(example.run, on_device, "cuda")
    expected = example.expected(inputs, "cpu")
    wrong = comparing.difference(call(), expected, example.workload.tolerance)
    if wrong:
        return Finding("differs", wrong)
    times = clocks.on_the_gpu(call)
    # A plain copy of the image is the yardstick, since an operator must at least read its input.
    image = on_device[0]
    times["copy_ms"] = clocks.on_the_gpu(image.copy)["device_ms"]
    return Finding("agrees", facts=times)
