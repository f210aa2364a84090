"""Quantiles, by the method that suits the window."""

from types import ModuleType

import numpy as np

from gpumorph import caches
from gpumorph.backend.cpu import threads
from gpumorph.backend.cpu.filters import small
from gpumorph.backend.cpu.ranks import network, sliding
from gpumorph.backend.protocol import Routine
from gpumorph.planning.ranks.quantile import Quantile


def run(step: Quantile, operands: list[np.ndarray], out: np.ndarray | None) -> np.ndarray:
    if step.any_shape:
        return for_any_shape(step)(operands, out)

    image = operands[0]
    method = _method(step)
    out = np.empty(image.shape, step.dtype) if out is None else out
    work = method.passes(step) * image.nbytes
    method.lowered(step, threads.count(work)).run(image, out, work)
    return out


@caches.bounded(maxsize=256)
def for_any_shape(step: Quantile) -> Routine:
    """Return the routine for small images, whatever their shape."""
    return small.by_tiles(step, _method(step))


def _method(step: Quantile) -> ModuleType:
    """Return the module whose `passes` and `lowered` serve the step."""
    return network if step.network else sliding
