"""The CPU backend: Numba kernels with explicit vectors, on a plain pool of threads."""

from collections.abc import Sequence

import numpy as np

from gpumorph.arrays import Array
from gpumorph.backend.cpu import (
    chain,
    difference,
    distance,
    extrema,
    flood,
    frontier,
    intervals,
    non_flat,
    reconstruct,
    threads,
    van_herk,
)
from gpumorph.backend.reference import Reference, fft
from gpumorph.planning import blocks
from gpumorph.planning.plan import DistancePass, Filter, Pointwise, Reconstruct

_WITHOUT_CHAIN = {
    "van_herk": van_herk.apply,
    "extrema": extrema.apply,
    "intervals": intervals.apply,
}
_UFUNCS: dict[str, np.ufunc] = {"infimum": np.minimum, "supremum": np.maximum, "equal": np.equal}


class Cpu(Reference):
    """What is no faster in a kernel than in NumPy is left to the reference."""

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

    def pointwise(self, step: Pointwise, images: Sequence[Array], out: Array | None) -> Array:
        if step.operation == "difference":
            out = np.empty(images[0].shape, step.dtype) if out is None else out
            difference.apply(images[0], images[1], out)
            return out
        if step.operation == "negate":
            return (np.negative if step.dtype.kind == "f" else np.invert)(images[0], out=out)
        if step.operation in _UFUNCS:
            return _UFUNCS[step.operation](images[0], images[1], out=out)
        return super().pointwise(step, images, out)
