"""Running a filter as often as its step says, each time by the step's method."""

from types import ModuleType

import numpy as np

from gpumorph.backend import modules
from gpumorph.backend.cpu import pointwise
from gpumorph.backend.cpu.filters import stencil
from gpumorph.backend.reference.filters.repeats import equal
from gpumorph.backend.shared import filters
from gpumorph.planning.filters.step import Filter


def run(step: Filter, operands: list[np.ndarray], out: np.ndarray | None) -> np.ndarray:
    """Return the filtered image. `operands` is the image, and its limit if it has one."""
    method: ModuleType = stencil if step.is_stencil else modules.find(step.module_once, "cpu")

    def once(images: list[np.ndarray], into: np.ndarray | None) -> np.ndarray:
        into = np.empty(images[0].shape, step.dtype) if into is None else into
        # A method writes `into`, unless it returns an array of its own.
        result = method.apply(step, images[0], into)
        if result is None:
            result = into
        return filters.clipped(pointwise.run, step, result, images[1:])

    return filters.repeat(step, operands, out, once, equal)
