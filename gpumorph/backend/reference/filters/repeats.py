"""A filter's repeats, each by its method."""

import numpy as np

from gpumorph.backend import modules
from gpumorph.backend.reference import pointwise
from gpumorph.backend.shared import filters
from gpumorph.planning.filters.step import Filter

# Images are compared in pieces of so many pixels, to stop at the first difference.
_COMPARED_AT_ONCE = 2**16


def run(step: Filter, operands: list[np.ndarray], out: np.ndarray | None) -> np.ndarray:
    method = modules.find(step.module_once, "reference")

    def once(images: list[np.ndarray], _: np.ndarray | None) -> np.ndarray:
        with np.errstate(all="ignore"):
            result = np.ascontiguousarray(method.apply(step, images[0]))
        return filters.clipped(pointwise.run, step, result, images[1:])

    return filters.repeat(step, operands, out, once, equal)


def equal(first: np.ndarray, second: np.ndarray) -> bool:
    """Tell whether two images are the same, where NaN equals NaN."""
    first = first.reshape(-1)
    second = second.reshape(-1)
    is_float = first.dtype.kind == "f"
    for start in range(0, first.size, _COMPARED_AT_ONCE):
        piece = slice(start, start + _COMPARED_AT_ONCE)
        if not np.array_equal(first[piece], second[piece], equal_nan=is_float):
            return False
    return True
