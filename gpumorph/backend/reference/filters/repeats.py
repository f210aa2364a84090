"""A filter's repeats, each by its method."""

import numpy as np

from gpumorph.backend import modules
from gpumorph.backend.reference import pointwise
from gpumorph.backend.shared import filters
from gpumorph.planning.filters.step import Filter

_COMPARED_AT_ONCE = 2**16


def run(step: Filter, operands: list[np.ndarray], out: np.ndarray | None) -> np.ndarray:
    method = modules.find(step.module_once, "reference")

    def once(images: list[np.ndarray], _: np.ndarray | None) -> np.ndarray:
        with np.errstate(all="ignore"):
            result = np.ascontiguousarray(method.apply(step, images[0]))
        return filters.clipped(pointwise.run, step, result, images[1:])

    return filters.repeat(step, operands, out, once, equal)


def equal(first: np.ndarray, second: np.ndarray) -> bool:
    first = first.reshape(-1)
    second = second.reshape(-1)
    parts = (slice(i, i + _COMPARED_AT_ONCE) for i in range(0, first.size, _COMPARED_AT_ONCE))
    nan = first.dtype.kind == "f"
    return all(np.array_equal(first[part], second[part], equal_nan=nan) for part in parts)
