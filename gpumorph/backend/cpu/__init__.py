"""The CPU backend: Numba kernels with explicit vectors, on a plain pool of threads."""

import functools
from typing import Any

from gpumorph import arrays
from gpumorph.arrays import Array
from gpumorph.backend import modules
from gpumorph.backend.cpu import small, strips, transpose, transposed_slabs
from gpumorph.backend.protocol import Routine
from gpumorph.backend.reference import Reference
from gpumorph.planning.plan import Plan
from gpumorph.planning.step import Step


class Cpu(Reference):
    """What is no faster in a kernel than in NumPy is left to the reference."""

    def adopt(self, array: Array) -> Array:
        return super().adopt(array) if arrays.on_device(array) else transpose.contiguous(array)

    def prepare(self, plan: Plan, adopted: bool = False) -> Routine:
        if plan.any_shape:
            compute, adopt = small.routine(plan), super().adopt  # One thread copies these best.
            return compute if adopted else lambda images, out: compute([*map(adopt, images)], out)
        if plan.slabs is None:
            return super().prepare(plan)
        return functools.partial((transposed_slabs if plan.slabs.split else strips).run, self, plan)

    def run(self, step: Step, operands: list[Array], out: Array | None) -> Any:
        return modules.find(step.module, "cpu", "reference").run(step, operands, out)
