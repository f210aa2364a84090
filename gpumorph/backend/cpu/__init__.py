"""The CPU backend: Numba kernels with explicit vectors, on a plain pool of threads."""

from collections.abc import Sequence

import numpy as np

from gpumorph.arrays import Array
from gpumorph.backend.cpu import chain, difference, extrema, intervals, non_flat, threads, van_herk
from gpumorph.backend.host import Host
from gpumorph.backend.reference import fft
from gpumorph.planning import blocks
from gpumorph.planning.plan import Filter, Pointwise

_WITHOUT_CHAIN = {
    "van_herk": van_herk.apply,
    "extrema": extrema.apply,
    "intervals": intervals.apply,
}


class Cpu(Host):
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

    def pointwise(self, step: Pointwise, images: Sequence[Array], out: Array | None) -> Array:
        first, operation = images[0], step.operation
        if out is None:
            out = np.empty(first.shape, step.dtype)
        if operation == "difference":
            difference.apply(first, images[1], out)
        elif operation == "copy":
            np.copyto(out, first)
        elif operation == "nonzero":
            np.not_equal(first, 0, out=out)
        elif operation == "negate":
            (np.negative if first.dtype.kind == "f" else np.invert)(first, out=out)
        else:
            (np.minimum if operation == "infimum" else np.maximum)(first, images[1], out=out)
        return out
