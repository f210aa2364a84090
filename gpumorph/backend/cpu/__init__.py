"""The CPU backend: Numba kernels with explicit vectors, on a plain pool of threads."""

from collections.abc import Sequence

import numpy as np

from gpumorph import arrays
from gpumorph.arrays import Array
from gpumorph.backend.cpu import (
    chain,
    distance,
    extrema,
    flood,
    frontier,
    halves,
    intervals,
    non_flat,
    pointwise,
    reconstruct,
    small,
    strips,
    threads,
    turning,
    van_herk,
)
from gpumorph.backend.execution import is_in_the_way
from gpumorph.backend.protocol import Replay
from gpumorph.backend.reference import Reference, fft, is_plain
from gpumorph.planning import blocks
from gpumorph.planning.plan import Contrast, DistancePass, Filter, Plan, Pointwise, Reconstruct

_WITHOUT_CHAIN = {
    "van_herk": van_herk.apply,
    "extrema": extrema.apply,
    "intervals": intervals.apply,
}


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
            found = small.program(_FOR_ANY_SHAPE, plan)([*map(self.adopt, images)], out)
            return found if isinstance(found, tuple) else (found, None)
        if plan.turn is None:
            return super().compute(plan, images, out)
        return (turning if plan.turn.split else strips).run(self, plan, images, out), None

    def replay(self, plan: Plan, images: Sequence[Array], out: Array | None) -> Replay | None:
        arrays_given = [*images] if out is None else [*images, out]
        plain = all(not arrays.on_device(array) and is_plain(array) for array in arrays_given)
        apart = out is None or not any(is_in_the_way(image, out, plan) for image in images)
        return small.program(_FOR_ANY_SHAPE, plan) if plan.any_shape and plain and apart else None

    def filter(self, step: Filter, image: Array, out: Array | None) -> Array:
        if step.method in blocks.METHODS:
            return fft.apply(step, image, threads.count(64 * image.size))
        if out is None:
            out = np.empty(image.shape, image.dtype)
        if step.window.heights is not None:
            non_flat.apply(step, image, out)
        elif step.chain:
            chain.apply(step, image, out)
        else:
            _WITHOUT_CHAIN[step.method](step, image, out)
        return out

    def frontier(self, step: Filter, image: Array, limit: Array | None, out: Array | None) -> Array:
        return frontier.apply(step, image, limit, out)

    def reconstruct(
        self, step: Reconstruct, marker: Array, mask: Array, out: Array | None
    ) -> Array:
        return (flood if step.method == "bitpacked" else reconstruct).apply(step, marker, mask, out)

    def distance_pass(
        self, step: DistancePass, state: list[Array], owned: bool
    ) -> tuple[Array, Array | None]:
        return distance.apply(step, state[0], state[1], owned)

    def coordinates(self, codes: Array, digits: list[tuple[int, int]]) -> Array:
        in_place = codes.base is not None and codes.base.shape == (len(digits), *codes.shape)
        binary = all(number.bit_count() == 1 for digit in digits for number in digit)
        split = distance.coordinates if in_place and binary else super().coordinates
        return split(codes, digits)

    def contrast(self, step: Contrast, marks: Array, image: Array) -> Array:
        if image.dtype == np.float16:
            return halves.contrast(step, marks, image)
        return super().contrast(step, marks, image)

    def pointwise(self, step: Pointwise, images: Sequence[Array], out: Array | None) -> Array:
        result = pointwise.apply(step, images, out)
        return super().pointwise(step, images, out) if result is None else result


class _AnyShape(Cpu):
    """Takes steps whose shape is not the images'."""

    def filter(self, step: Filter, image: Array, out: Array | None) -> Array:
        return small.filtering(step)((image,), out)

    def reconstruct(
        self, step: Reconstruct, marker: Array, mask: Array, out: Array | None
    ) -> Array:
        return flood.for_any_shape(step)((marker, mask), out)


_FOR_ANY_SHAPE = _AnyShape()
