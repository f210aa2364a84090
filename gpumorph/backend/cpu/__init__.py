"""The CPU backend: Numba kernels with explicit vectors, on a plain pool of threads."""

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np

from gpumorph import arrays, settings
from gpumorph.arrays import Array
from gpumorph.backend import modules
from gpumorph.backend.cpu import estimates, small, strips, transpose, transposed_slabs
from gpumorph.backend.cpu.offer import OFFER
from gpumorph.backend.protocol import HostPrimitive, Routine
from gpumorph.backend.reference import Reference
from gpumorph.planning.plan import Plan
from gpumorph.planning.step import Step


class Cpu(Reference):
    """Runs each step by its module in this package, or else by the reference's.

    A step that is no faster in a kernel than in NumPy has no module here.
    """

    offer = OFFER

    def adopt(self, array: Array) -> Array:
        """Return the array on the host, in C order and in native byte order."""
        return super().adopt(array) if arrays.on_device(array) else transpose.contiguous(array)

    def prepare(self, plan: Plan, adopted: bool = False) -> Routine:
        """Return a routine for the plan. If `adopted`, its images need no `adopt`."""
        if plan.any_shape:
            compute = small.routine(plan)
            if adopted:
                return compute
            adopt = super().adopt  # A small image is copied fastest by one thread.
            return lambda images, out: compute([*map(adopt, images)], out)

        if plan.slabs is None:
            return super().prepare(plan)
        run_in_slabs = transposed_slabs.run if plan.slabs.split else strips.run
        return functools.partial(run_in_slabs, self, plan)

    def expected_seconds(
        self, plan: Plan, shape: tuple[int, ...], dtypes: Sequence[np.dtype]
    ) -> float:
        return estimates.seconds(plan, shape, settings.threads())

    def run(self, step: Step, operands: list[Array], out: Array | None) -> Any:
        primitive: HostPrimitive = modules.find(step.module, "cpu", "reference")
        return primitive.run(step, operands, out)
