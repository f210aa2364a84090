"""The reference backend: NumPy, written to be read. Its results define the others'."""

import itertools
from collections.abc import Callable, Sequence

import numpy as np

from gpumorph import arrays
from gpumorph.arrays import Array
from gpumorph.backend import steps
from gpumorph.backend.protocol import Backend
from gpumorph.backend.reference import (
    direct,
    distance,
    fft,
    frontier,
    intervals,
    levels,
    pointwise,
    reconstruct,
    van_herk,
)
from gpumorph.planning import blocks
from gpumorph.planning.plan import Contrast, DistancePass, Filter, Plan, Pointwise, Reconstruct, Rim

_METHODS: dict[str, Callable[[Filter, Array], Array]] = {
    "direct": direct.apply,
    "van_herk": van_herk.apply,
    "intervals": intervals.apply,
    **dict.fromkeys(blocks.METHODS, fft.apply),
}
_COMPARED_AT_ONCE = 2**16


class Reference(Backend, steps.Primitives):
    def adopt(self, array: Array) -> Array:
        if arrays.on_device(array):
            return arrays.to_numpy(array)
        return array if is_plain(array) else np.array(array, arrays.native(array.dtype), order="C")

    def can_write(self, out: Array) -> bool:
        return isinstance(out, np.ndarray) and is_plain(out)

    def equal(self, first: Array, second: Array) -> bool:
        first, second = first.reshape(-1), second.reshape(-1)
        parts = (slice(i, i + _COMPARED_AT_ONCE) for i in range(0, first.size, _COMPARED_AT_ONCE))
        nan = first.dtype.kind == "f"
        return all(np.array_equal(first[part], second[part], equal_nan=nan) for part in parts)

    def compute(
        self, plan: Plan, images: Sequence[Array], out: Array | None
    ) -> tuple[Array, Array | None]:
        return steps.run_steps(self, plan, map(self.adopt, images), out)

    def repeated(self, step: Filter, operands: list[Array], out: Array | None) -> Array:
        def within(mask: Array) -> Array:
            assert step.distance is not None
            return steps.distances(self, step.distance, [mask])[0]

        def once(images: list[Array], into: Array | None) -> Array:
            if step.distance is None:
                result = self.filter(step, images[0], into)
            else:
                result = self.adopt(steps.by_distance(step, images[0], within))
            return steps.clipped(self, step, result, images[1:])

        return steps.repeat(step, operands, out, once, self.equal)

    def rim(self, step: Rim, image: Array) -> Array:
        return steps.faces_of(image, itertools.product(step.axes, (0, -1)), step.inside)

    def filter(self, step: Filter, image: Array, out: Array | None) -> Array:
        with np.errstate(all="ignore"):
            return np.ascontiguousarray(_METHODS[step.method](step, image))

    def frontier(self, step: Filter, image: Array, limit: Array | None, out: Array | None) -> Array:
        return frontier.apply(step, image, limit)

    def reconstruct(
        self, step: Reconstruct, marker: Array, mask: Array, out: Array | None
    ) -> Array:
        return reconstruct.apply(step, marker, mask)

    def distance_pass(
        self, step: DistancePass, state: list[Array], owned: bool
    ) -> tuple[Array, Array | None]:
        return distance.apply(step, *state)

    def coordinates(self, codes: Array, digits: list[tuple[int, int]]) -> Array:
        return distance.coordinates(codes, digits)

    def contrast(self, step: Contrast, marks: Array, image: Array) -> Array:
        return levels.contrast(step, marks, image)

    def pointwise(self, step: Pointwise, images: Sequence[Array], out: Array | None) -> Array:
        if step.operation == "narrow":
            return images[0].astype(step.dtype)
        if step.operation == "raise":
            return levels.raised(images[0], step.amount)
        with np.errstate(all="ignore"):
            return pointwise.OPERATIONS[step.operation](np, *images)


def is_plain(array: np.ndarray) -> bool:
    flags = array.flags
    return flags.c_contiguous and flags.aligned and array.dtype.isnative
