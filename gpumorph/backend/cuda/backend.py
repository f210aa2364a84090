"""The CUDA backend, which writes each plan down as a program of launches."""

import functools
from collections.abc import Sequence
from contextlib import AbstractContextManager
from typing import Any, Protocol

import cupy
import numpy as np

from gpumorph import arrays
from gpumorph.arrays import Array
from gpumorph.backend import modules, steps
from gpumorph.backend.cuda import estimates, hosted, memory
from gpumorph.backend.cuda.offer import OFFER, for_device
from gpumorph.backend.cuda.program import ALIGNMENT, Buffer, Programs, Writer
from gpumorph.backend.protocol import Backend, Routine
from gpumorph.backend.shared.tables import Table
from gpumorph.planning.measure.step import Measure
from gpumorph.planning.offer import Offer
from gpumorph.planning.plan import Plan
from gpumorph.planning.step import Step

_Results = Buffer | tuple[Buffer, ...]


class CudaPrimitive(Protocol):
    """The module that writes the launches of one kind of step."""

    def run(self, writer: Writer, step: Any, operands: list[Buffer], out: Buffer | None, /) -> Any:
        """Return the result's buffer, or a pair. `step` is of the module's subclass of `Step`."""


class Cuda(Backend):
    """Runs plans on CuPy arrays. `Backend` describes the methods."""

    offer = OFFER

    def offer_for(self, place: str) -> Offer:
        return OFFER if place == arrays.HOST else for_device(int(place.removeprefix("cuda:")))

    def expected_seconds(
        self, plan: Plan, shape: tuple[int, ...], dtypes: Sequence[np.dtype]
    ) -> float:
        return estimates.seconds(plan, shape, dtypes)

    def free_bytes(self) -> float:
        return memory.free_bytes()

    def at(self, image: Array) -> AbstractContextManager[object]:
        # Launches go to the current device and its current stream, wherever the arrays are.
        return cupy.cuda.Device(image.device.id if arrays.on_device(image) else None)

    def adopt(self, array: Array) -> Array:
        if not arrays.on_device(array):
            return hosted.to_device(array)
        if array.flags.c_contiguous and array.data.ptr % array.itemsize == 0:
            return array
        # The kernels need C order, and elements that are aligned.
        plain = cupy.empty(array.shape, array.dtype)
        arrays.copy_on_device(array, plain)
        return plain

    def can_write(self, out: Array) -> bool:
        if not arrays.on_device(out):
            return True  # Pieces of a result are copied into any layout.
        return out.flags.c_contiguous and out.data.ptr % ALIGNMENT == 0

    def prepare(self, plan: Plan, adopted: bool = False) -> Routine:
        programs = _programs_for(plan)

        def needed(images: Sequence[Array]) -> int:
            buffers = [Buffer(image.shape, arrays.native(image.dtype)) for image in images]
            return programs.bytes_needed(buffers)

        def on_adopted(images: Sequence[Array], out: Array | None) -> Any:
            if images[0].data.device_id != cupy.cuda.runtime.getDevice():
                with self.at(images[0]):
                    return on_adopted(images, out)
            # This is `memory.attempt`, written out to spare every call two closures.
            try:
                return _one_or_all(programs.run(images, out))
            except Exception as error:
                if not memory.is_exhausted(error):
                    raise
            raise memory.lacking(needed(images))

        if adopted:
            return on_adopted
        on_the_host = hosted.Hosted(plan, self.offer, _programs_for)

        def on_any(images: Sequence[Array], out: Array | None) -> Any:
            if not any(map(arrays.on_device, images)):
                return _one_or_all(on_the_host.run(images, out))
            with self.at(images[0]):
                plain = memory.attempt(lambda: [*map(self.adopt, images)], lambda: needed(images))
                return on_adopted(plain, out if arrays.on_device(out) else None)

        return on_any

    def table(self, step: Measure, labels: Array, image: Array | None) -> Table:
        def needed() -> int:
            return labels.nbytes if image is None else labels.nbytes + image.nbytes

        with self.at(labels):
            return memory.attempt(functools.partial(super().table, step, labels, image), needed)


def _one_or_all(results: Sequence[Array]) -> Array | tuple[Array, ...]:
    return tuple(results) if len(results) > 1 else results[0]


def _programs_for(plan: Plan) -> Programs:
    return Programs(_write_plan, plan)


def _write_plan(writer: Writer, plan: Plan, *images: Buffer) -> _Results:
    """Write every step. A program decides where results go, so no step is offered a target."""
    return steps.run_steps(functools.partial(_write_step, writer), plan, images, None)


def _write_step(writer: Writer, step: Step, operands: list[Buffer], out: Buffer | None) -> _Results:
    primitive: CudaPrimitive = modules.find(step.module, "cuda")
    return primitive.run(writer, step, operands, out)
