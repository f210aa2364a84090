"""Plans as programs for the device, which are kept and replayed."""

import functools
from collections.abc import Sequence
from contextlib import AbstractContextManager
from typing import Any

import cupy

from gpumorph import arrays
from gpumorph.arrays import Array
from gpumorph.backend import execution, modules, steps
from gpumorph.backend.cuda.program import ALIGNMENT, Buffer, Writer, run_written
from gpumorph.backend.protocol import Backend, Routine
from gpumorph.planning.plan import Plan
from gpumorph.planning.step import Step


class Cuda(Backend):
    def at(self, image: Array) -> AbstractContextManager[Any]:
        # Launches go to the current device and its current stream, wherever the arrays are.
        return cupy.cuda.Device(image.device.id if arrays.on_device(image) else None)

    def adopt(self, array: Array) -> Array:
        if not arrays.on_device(array):
            return arrays.to_device(array)
        if array.flags.c_contiguous and array.data.ptr % array.itemsize == 0:
            return array
        plain = cupy.empty(array.shape, array.dtype)
        arrays.copy_on_device(array, plain)
        return plain

    def can_write(self, out: Array) -> bool:
        return arrays.on_device(out) and out.flags.c_contiguous and out.data.ptr % ALIGNMENT == 0

    def compute(
        self, plan: Plan, images: Sequence[Array], out: Array | None
    ) -> tuple[Array, Array | None]:
        results = run_written(_write_plan, plan, [self.adopt(image) for image in images], out)
        return results[0], results[1] if results[1:] else None

    def replay(self, plan: Plan, images: Sequence[Array], out: Array | None) -> Routine | None:
        if not arrays.on_device(images[0]):
            return None
        device, size = images[0].device.id, images[0].nbytes

        def replay(images: Sequence[Array], out: Array | None) -> Any:
            usual = cupy.cuda.runtime.getDevice() == device
            start, end = (0, 0) if out is None else (out.data.ptr, out.data.ptr + out.nbytes)
            for image in images:
                at = image.data.ptr
                apart = at >= end or at + size <= start or (image is out and plan.works_in_place)
                usual = usual and apart and at % image.itemsize == 0
            if not usual or start % ALIGNMENT:
                return execution.run(self, plan, images, out)
            results = run_written(_write_plan, plan, images, out)
            return tuple(results) if results[1:] else results[0]

        return replay


def _write_plan(writer: Writer, plan: Plan, *images: Buffer) -> tuple[Buffer, Buffer | None]:
    """A program decides for itself where results go, so the steps are offered no target."""
    return steps.run_steps(functools.partial(_write_step, writer), plan, images, None)


def _write_step(writer: Writer, step: Step, operands: list[Buffer], out: Buffer | None) -> Any:
    return modules.find(step.module, "cuda").run(writer, step, operands, out)
