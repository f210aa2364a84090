"""Quantiles, by the method that suits the window."""

import numpy as np

from gpumorph import caches
from gpumorph.backend.cpu import threads
from gpumorph.backend.cpu.filters import small
from gpumorph.backend.cpu.ranks import histogram, network, sliding, square
from gpumorph.backend.protocol import Routine
from gpumorph.planning.ranks.quantile import Quantile


def run(step: Quantile, operands: list[np.ndarray], out: np.ndarray | None) -> np.ndarray:
    if step.any_shape:
        return for_any_shape(step)(operands, out)

    image = operands[0]
    out = np.empty(image.shape, step.dtype) if out is None else out
    if of_squares := square.lowered(step):
        square.apply(*of_squares, image, out)
    elif step.network:
        work = network.passes(step) * image.nbytes
        network.lowered(step, threads.count(work)).run(image, out, work)
    elif histogram.serves(step):
        histogram.apply(step, image, out)
    else:
        sliding.apply(step, image, out)
    return out


@caches.bounded(maxsize=256)
def for_any_shape(step: Quantile) -> Routine:
    """Return the routine for small images, whatever their shape."""
    if step.network:
        return small.by_tiles(step, network)
    return small.by_tiles(step, histogram if histogram.serves(step) else sliding)
