"""Vincent's sequential reconstruction: vectorised raster sweeps until nothing changes."""

import functools

import numpy as np

from gpumorph.backend.cpu import threads
from gpumorph.backend.cpu.geodesic.bands import in_bands
from gpumorph.backend.cpu.kernel import Kernel, whole
from gpumorph.backend.cpu.padded import Field
from gpumorph.planning.geodesic.steps import Reconstruct

_SWEPT_AT_ONCE = 2**26  # cells times neighbours, so that Ctrl-C is noticed

_SWEEP = Kernel("geodesic.sequential.sweep", "out", "in", np.int64, int, int, int, int)


def run(step: Reconstruct, operands: list[np.ndarray], out: np.ndarray | None) -> np.ndarray:
    field, bands = in_bands(step, *operands)
    while sum(threads.each(functools.partial(sweep_pair, field), bands)):
        pass
    return field.result(step.shape, step.dtype, out)


def sweep_pair(field: Field, band: tuple[int, int]) -> int:
    """Sweep a band forward and backward, and return the number of changes."""
    kernel = _SWEEP.compiled(field.keys.itemsize)
    offsets = field.offsets
    piece = whole(_SWEPT_AT_ONCE // (len(offsets) + 1) + 1, 1)
    pieces = [(at, min(at + piece, band[1])) for at in range(*band, piece)]
    changes = 0
    for direction in (1, -1):
        earlier = offsets[offsets * direction < 0]
        flows = -direction in offsets
        for begin, end in pieces[::direction]:
            threads.check_interrupt()
            changes += kernel(field.keys, field.floors, earlier, begin, end, direction, flows)
    return changes
