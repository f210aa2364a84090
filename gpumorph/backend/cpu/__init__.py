"""The CPU backend: Numba kernels with explicit vectors, on a plain pool of threads."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from gpumorph import arrays
from gpumorph.arrays import Array
from gpumorph.backend import modules
from gpumorph.backend.cpu import small, strips, threads, transposed_slabs
from gpumorph.backend.execution import is_in_the_way
from gpumorph.backend.protocol import Routine
from gpumorph.backend.reference import Reference, is_plain
from gpumorph.planning.plan import Plan
from gpumorph.planning.step import Step


class Cpu(Reference):
    """What is no faster in a kernel than in NumPy is left to the reference."""

    def adopt(self, array: Array) -> Array:
        if arrays.on_device(array) or is_plain(array):
            return super().adopt(array)
        plain = np.empty(array.shape, arrays.native(array.dtype))
        threads.in_parts(np.copyto, plain, array)
        return plain

    def compute(
        self, plan: Plan, images: Sequence[Array], out: Array | None
    ) -> tuple[Array, Array | None]:
        if plan.any_shape:
            found = small.program(plan)([*map(self.adopt, images)], out)
            return found if isinstance(found, tuple) else (found, None)
        if plan.slabs is None:
            return super().compute(plan, images, out)
        way = transposed_slabs if plan.slabs.split else strips
        return way.run(self, plan, images, out), None

    def replay(self, plan: Plan, images: Sequence[Array], out: Array | None) -> Routine | None:
        arrays_given = [*images] if out is None else [*images, out]
        plain = all(not arrays.on_device(array) and is_plain(array) for array in arrays_given)
        apart = out is None or not any(is_in_the_way(image, out, plan) for image in images)
        return small.program(plan) if plan.any_shape and plain and apart else None

    def run(self, step: Step, operands: list[Array], out: Array | None) -> Any:
        return modules.find(step.module, "cpu", "reference").run(step, operands, out)
