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

# The shapes for each rank. The first plane's rows are whole words, and the other shapes' rows start
# anywhere in a word. Each shape spans several tiles.
SMALL_SHAPES: dict[int, list[Shape]] = {2: [(96, 256), (131, 203)], 3: [(19, 24, 45)]}
_SUBNORMAL = 1e-42  # This value is subnormal in float32, where a kernel might flush it to zero.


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
    usual_shapes = [shape for rank in workload.ranks for shape in SMALL_SHAPES[rank]]
    shapes = workload.small_shapes or usual_shapes
    for dtype in workload.dtypes:
        methods = list(workload.methods_on(backend, dtype))
        for shape, method in itertools.product(shapes, methods):
            # The reference's own choice of method gives the expected result, so it is no case.
            if backend == "reference" and method == "auto":
                continue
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
