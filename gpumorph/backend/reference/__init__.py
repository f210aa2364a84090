"""The reference backend: NumPy, written to be read. Its results define the others'."""

from collections.abc import Sequence

import numpy as np

from gpumorph.arrays import Array
from gpumorph.backend.host import Host
from gpumorph.backend.reference import direct, pointwise, van_herk
from gpumorph.planning.plan import Filter

_METHODS = {"direct": direct.apply, "van_herk": van_herk.apply}


class Reference(Host):
    def filter(self, step: Filter, image: Array, out: Array | None) -> Array:
        with np.errstate(all="ignore"):
            return np.ascontiguousarray(_METHODS[step.method](step, image))

    def pointwise(self, operation: str, images: Sequence[Array], out: Array | None) -> Array:
        with np.errstate(all="ignore"):
            return pointwise.OPERATIONS[operation](np, *images)
