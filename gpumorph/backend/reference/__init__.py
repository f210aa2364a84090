"""The reference backend: NumPy, written to be read. Its results define the others'."""

from collections.abc import Callable, Sequence

import numpy as np

from gpumorph.arrays import Array
from gpumorph.backend.host import Host
from gpumorph.backend.reference import direct, fft, intervals, pointwise, van_herk
from gpumorph.planning import blocks
from gpumorph.planning.plan import Filter, Pointwise

_METHODS: dict[str, Callable[[Filter, Array], Array]] = {
    "direct": direct.apply,
    "van_herk": van_herk.apply,
    "intervals": intervals.apply,
    **dict.fromkeys(blocks.METHODS, fft.apply),
}


class Reference(Host):
    def filter(self, step: Filter, image: Array, out: Array | None) -> Array:
        with np.errstate(all="ignore"):
            return np.ascontiguousarray(_METHODS[step.method](step, image))

    def pointwise(self, step: Pointwise, images: Sequence[Array], out: Array | None) -> Array:
        with np.errstate(all="ignore"):
            return pointwise.OPERATIONS[step.operation](np, *images)
