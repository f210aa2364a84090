"""Every backend and method against the reference, on small images."""

import functools
import itertools
from collections.abc import Iterator

import numpy as np

from gpumorph.check import catalogue, comparing, contents
from gpumorph.check.cases import OUR_BACKENDS, Case, CheckStage, Finding
from gpumorph.check.contents import Shape
from gpumorph.check.machine import Machine
from gpumorph.check.workload import Example, Workload, placed

# Rows of whole words, and rows that start anywhere. Each shape spans several tiles.
SMALL_SHAPES: dict[int, list[Shape]] = {2: [(96, 256), (131, 203)], 3: [(19, 24, 45)]}
_SUBNORMAL = 1e-42  # in float32


def stage(machine: Machine) -> CheckStage:
    cases = []
    for backend in filter(machine.can_run, OUR_BACKENDS):
        for family, workloads in catalogue.FAMILIES.items():
            for workload in workloads:
                for example in examples(workload, backend):
                    run = functools.partial(compare, example, backend)
                    cases.append(Case(example.name, backend, family, run, example.subject))
    return CheckStage("values", cases, machine.processes(), weight=2)


def examples(workload: Workload, backend: str) -> Iterator[Example]:
    shapes = workload.small_shapes or [s for rank in workload.ranks for s in SMALL_SHAPES[rank]]
    for dtype in workload.dtypes:
        methods = list(workload.methods_on(backend, dtype))
        for shape, method in itertools.product(shapes, methods):
            if (backend, method) != ("reference", "auto"):  # That is what the others must equal.
                yield Example(workload, method, natural_content(shape), shape, dtype)


def natural_content(shape: Shape) -> str:
    """Return real pictures for a plane, if scikit-image is there to supply them."""
    return "photograph" if len(shape) == 2 and contents.has_photographs() else "hills"


def compare(example: Example, backend: str) -> Finding:
    image = example.image()
    if image.dtype.kind == "f":
        image.flat[image.size // 3] = np.nan
        image.flat[image.size // 2] = _SUBNORMAL
    inputs = example.workload.inputs(image)
    found = example.run(placed(inputs, backend), backend)
    expected = example.expected(inputs, "reference")
    wrong = comparing.difference(found, expected, example.workload.tolerance)
    return Finding("differs" if wrong else "agrees", wrong)
