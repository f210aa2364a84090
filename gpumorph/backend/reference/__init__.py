"""The reference backend: NumPy, written to be read. Its results define the others'."""

from typing import Any

import numpy as np

from gpumorph import arrays
from gpumorph.arrays import Array
from gpumorph.backend import modules, steps
from gpumorph.backend.protocol import Backend, HostPrimitive, Routine
from gpumorph.backend.reference.offer import OFFER
from gpumorph.planning.plan import Plan
from gpumorph.planning.step import Step


class Reference(Backend):
    """Runs each step by its module in this package, on NumPy arrays."""

    offer = OFFER

    def adopt(self, array: Array) -> Array:
        if arrays.on_device(array):
            return arrays.to_numpy(array)
        if is_plain(array):
            return array
        return np.array(array, arrays.native(array.dtype), order="C")

    def can_write(self, out: Array) -> bool:
        return isinstance(out, np.ndarray) and is_plain(out)

    def prepare(self, plan: Plan, adopted: bool = False) -> Routine:
        return lambda images, out: steps.run_steps(self.run, plan, map(self.adopt, images), out)

    def run(self, step: Step, operands: list[Array], out: Array | None) -> Any:
        primitive: HostPrimitive = modules.find(step.module, "reference")
        return primitive.run(step, operands, out)


def is_plain(array: np.ndarray) -> bool:
    """Tell whether an array is C-contiguous, aligned and in native byte order."""
    flags = array.flags
    return flags.c_contiguous and flags.aligned and array.dtype.isnative
