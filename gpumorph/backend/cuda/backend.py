"""Plans as programs for the device, which are kept and replayed."""

import functools
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from typing import Any

import cupy
import numpy as np

from gpumorph import arrays
from gpumorph.arrays import Array
from gpumorph.backend import execution, steps
from gpumorph.backend.cuda import (
    distance,
    fft,
    filters,
    frontier,
    levels,
    non_flat,
    pointwise,
    reconstruct,
)
from gpumorph.backend.cuda.program import ALIGNMENT, Buffer, Program, Writer
from gpumorph.backend.protocol import Backend, Replay
from gpumorph.planning import blocks
from gpumorph.planning.plan import (
    Contrast,
    Distance,
    DistancePass,
    Filter,
    Plan,
    Pointwise,
    Reconstruct,
    Rim,
)

_MOST_UNROLLED = 32  # repeats; the first test for stability comes after as many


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
        return _pair(_run(_write_plan, plan, [self.adopt(image) for image in images], out))

    def distance_pass(
        self, step: DistancePass, state: list[Array], owned: bool
    ) -> tuple[Array, Array | None]:
        return _pair(_run(distance.apply, step, [part for part in state if part is not None]))

    def coordinates(self, codes: Array, digits: list[tuple[int, int]]) -> Array:
        return _run(_write_coordinates, tuple(digits), [codes])[0]

    def replay(self, plan: Plan, images: Sequence[Array], out: Array | None) -> Replay | None:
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
            results = _run(_write_plan, plan, images, out)
            return tuple(results) if results[1:] else results[0]

        return replay


def _pair(results: list[Array]) -> tuple[Array, Array | None]:
    return results[0], results[1] if results[1:] else None


def _run(
    write: Callable[..., Any], task: Any, images: Sequence[Array], out: Array | None = None
) -> list[Array]:
    """Run the program that ``write(writer, task, *images)`` takes down, on the current device."""
    described: tuple[Any, ...] = ()
    for image in images:
        described += ((image.shape, image.dtype, image.data.ptr % ALIGNMENT),)
    return _program(write, task, images[0].device.id, described).run(images, out)


@functools.lru_cache(maxsize=256)
def _program(write: Callable[..., Any], task: Any, device: int, images: tuple[Any, ...]) -> Program:
    inputs = [Buffer(*described) for described in images]
    return Program(lambda writer, *buffers: write(writer, task, *buffers), inputs)


def _write_plan(writer: Writer, plan: Plan, *images: Buffer) -> tuple[Buffer, Buffer | None]:
    return steps.run_steps(_Steps(writer), plan, images, None)


def _write_coordinates(writer: Writer, digits: Sequence[tuple[int, int]], codes: Buffer) -> Buffer:
    return pointwise.coordinates(writer, codes, digits)


def _write_distances(writer: Writer, step: Distance, mask: Buffer) -> Buffer:
    return steps.distances(_Steps(writer), step, [mask])[0]


def _write_once(writer: Writer, step: Filter, image: Buffer, *limits: Buffer) -> Buffer:
    primitives = _Steps(writer)
    return steps.clipped(primitives, step, primitives.filter(step, image, None), limits)


def _write_differ(writer: Writer, _: None, first: Buffer, second: Buffer) -> Buffer:
    return pointwise.differ(writer, first, second)


class _Steps(steps.Primitives):
    """Takes the primitives down. A program decides for itself where results go."""

    def __init__(self, writer: Writer) -> None:
        self.writer = writer

    def _by_python(self, compute: Callable[..., Array], dtype: np.dtype, *images: Buffer) -> Buffer:
        """Add a call of ``compute(out, *images)``, which returns `out` or what belongs there."""

        def run(operands: tuple[Array, ...]) -> None:
            if (result := compute(*operands)) is not operands[0]:
                operands[0][...] = result

        out = Buffer(images[0].shape, dtype)
        self.writer.call(run, out, *images)
        return out

    def filter(self, step: Filter, image: Buffer, out: Buffer | None) -> Buffer:
        if step.distance is not None:

            def within(mask: Array) -> Array:
                return _run(_write_distances, step.distance, [mask])[0]

            if step.mode != "wrap" and (step.mode, step.cval) != ("constant", step.dilate):
                return _write_distances(self.writer, step.distance, image)
            return self._by_python(
                lambda _, x: steps.by_distance(step, x, within), step.dtype, image
            )
        if step.window.heights is not None:
            return non_flat.apply(self.writer, step, image)
        return (fft if step.method in blocks.METHODS else filters).apply(self.writer, step, image)

    def repeated(self, step: Filter, operands: list[Buffer], out: Buffer | None) -> Buffer:
        if step.repeats <= _MOST_UNROLLED:
            for _ in range(step.repeats):
                operands[0] = _write_once(self.writer, step, *operands)
            return operands[0]

        def once(images: list[Array], into: Array | None) -> Array:
            return _run(_write_once, step, images, into)[0]

        def equal(*pair: Array) -> bool:
            return not _run(_write_differ, None, pair)[0].get()[0]

        def loop(into: Array, *images: Array) -> Array:
            return steps.repeat(step, list(images), into, once, equal)

        return self._by_python(loop, step.dtype, *operands)

    def frontier(
        self, step: Filter, image: Buffer, limit: Buffer | None, out: Buffer | None
    ) -> Buffer:
        return frontier.apply(self.writer, step, image, limit)

    def reconstruct(
        self, step: Reconstruct, marker: Buffer, mask: Buffer, out: Buffer | None
    ) -> Buffer:
        return reconstruct.apply(self.writer, step, marker, mask)

    def distance_pass(
        self, step: DistancePass, state: list[Buffer], owned: bool
    ) -> tuple[Buffer, Buffer | None]:
        return distance.apply(self.writer, step, *state)

    def coordinates(self, codes: Buffer, digits: list[tuple[int, int]]) -> Buffer:
        return pointwise.coordinates(self.writer, codes, digits)

    def contrast(self, step: Contrast, marks: Buffer, image: Buffer) -> Buffer:
        return levels.contrast(self.writer, step, marks, image)

    def rim(self, step: Rim, image: Buffer) -> Buffer:
        return pointwise.rim(self.writer, step, image)

    def pointwise(self, step: Pointwise, images: Sequence[Buffer], out: Buffer | None) -> Buffer:
        if step.operation == "narrow":
            return self._by_python(lambda _, image: image, step.dtype, images[0])
        out = out or Buffer(images[0].shape, step.dtype)
        if step.operation in levels.OPERATIONS:
            levels.apply(self.writer, step, images, out)
        else:
            pointwise.apply(self.writer, step.operation, images, out)
        return out
