"""Local thickness, on chunks with a halo as deep as the largest ball.

The largest ball is computed at once, when the tasks are made.
"""

from dataclasses import dataclass

import dask.array as da
import numpy as np

from gpumorph import arrays
from gpumorph.arrays import Array
from gpumorph.backend.chunked import local
from gpumorph.backend.chunked.worker import Worker, name_for
from gpumorph.planning.distance.thickness import Thickness
from gpumorph.planning.plan import Plan

WORKS_AT_THE_CALL = True


@dataclass(frozen=True, eq=False, kw_only=True)
class _Bounded(Thickness):
    """The step with a known reach, so that it can run as a local step."""

    halos: tuple[int, ...]

    def reach(self, ndim: int) -> tuple[int, ...]:
        return self.halos


def run(worker: Worker, step: Thickness, operands: list[da.Array]) -> da.Array:
    radii = operands[0]
    name = name_for("largest-ball", radii)
    tasks = {(name, *at): (_largest, (radii.name, *at)) for at in np.ndindex(radii.numblocks)}
    largest = max(worker.call.computed(name, tasks, list(tasks), [radii]))
    halos = tuple(step.far(largest, radii.shape))
    bounded = _Bounded(sources=(0,), dtype=step.dtype, weights=step.weights, halos=halos)
    return local.apply(Plan.of(bounded), [radii], worker)


def _largest(chunk: Array) -> np.floating:
    """Return a chunk's largest finite value."""
    radii = arrays.to_numpy(chunk)
    return radii.max(where=radii < np.inf, initial=0)
