"""The CPU backend: Numba kernels with explicit vectors, on a plain pool of threads."""

from collections.abc import Sequence

import numpy as np

from gpumorph.arrays import Array
from gpumorph.backend.cpu import chain, difference, non_flat, van_herk
from gpumorph.backend.host import Host
from gpumorph.planning.plan import Filter


class Cpu(Host):
    def filter(self, step: Filter, image: Array, out: Array | None) -> Array:
        if out is None:
            out = np.empty(image.shape, image.dtype)
        if step.window.heights is not None:
            non_flat.apply(step, image, out)
        elif step.chain:
            chain.apply(step, image, out)
        else:
            van_herk.apply(step, image, out)
        return out

    def pointwise(self, operation: str, images: Sequence[Array], out: Array | None) -> Array:
        first = images[0]
        if out is None:
            out = np.empty(first.shape, first.dtype)
        if operation == "difference":
            difference.apply(first, images[1], out)
        elif operation == "copy":
            np.copyto(out, first)
        elif operation == "negate":
            (np.negative if first.dtype.kind == "f" else np.invert)(first, out=out)
        else:
            (np.minimum if operation == "infimum" else np.maximum)(first, images[1], out=out)
        return out
