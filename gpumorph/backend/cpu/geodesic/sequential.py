"""Vincent's sequential reconstruction: vectorised raster sweeps until nothing changes."""

import functools

import numpy as np

from gpumorph.backend.cpu import threads
from gpumorph.backend.cpu.geodesic.bands import Band, in_bands
from gpumorph.backend.cpu.kernel import Kernel, whole
from gpumorph.backend.cpu.padded import Field
from gpumorph.planning.geodesic.steps import Reconstruct

_SWEPT_AT_ONCE = 2**26  # cells times neighbours, so that Ctrl-C is noticed

_SWEEP = Kernel(
    "geodesic.sequential.sweep",
    "out",  # keys: the padded table of the marker, which is lowered in place
    "in",  # floors: the padded table of the mask
    np.int64,  # earlier: the offsets to the neighbours that the sweep has passed already
    int,  # begin: the first cell
    int,  # end: the cell after the last
    int,  # direction: 1 for raster order, or -1 for the reverse
    int,  # flows: whether the previous cell in that direction is a neighbour
)


def run(step: Reconstruct, operands: list[np.ndarray], out: np.ndarray | None) -> np.ndarray:
    field, bands = in_bands(step, *operands)
    while True:
        changes = threads.each(functools.partial(sweep_pair, field), bands)
        if not any(changes):
            return field.result(step.shape, step.dtype, out)


def sweep_pair(field: Field, band: Band) -> int:
    """Sweep a band forward and backward, and return the number of changes."""
    kernel = _SWEEP.compiled(field.keys.itemsize)
    offsets = field.offsets
    band_begin, band_end = band

    # Whole vectors of bytes are also whole vectors of any wider keys.
    piece = whole(_SWEPT_AT_ONCE // (len(offsets) + 1) + 1, 1)
    pieces = [(at, min(at + piece, band_end)) for at in range(band_begin, band_end, piece)]

    changes = 0
    for direction in (1, -1):
        earlier = offsets[offsets * direction < 0]
        flows = -direction in offsets
        for begin, end in pieces[::direction]:
            threads.check_interrupt()
            changes += kernel(field.keys, field.floors, earlier, begin, end, direction, flows)
    return changes
