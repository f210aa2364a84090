"""Openings by area or diameter: the level falls, and joins the pixels that it passes."""

import numpy as np

from gpumorph import arrays
from gpumorph.backend.shared.margins import Margins
from gpumorph.planning.objects.area import AreaOpening, DiameterOpening


def run(step: AreaOpening, operands: list[np.ndarray], out: np.ndarray | None) -> np.ndarray:
    image = operands[0]
    margins = Margins(image.shape, step.window)
    values = margins.table(image, 0, image.dtype)
    offsets = margins.offsets.tolist()
    cells = np.flatnonzero(margins.table(image == image, False, bool))  # A NaN stays as it is.

    # A pixel whose set never becomes large keeps the lowest value.
    result = values.copy()
    result[cells] = arrays.limits(image.dtype)[0]

    large: set[int] = set()  # the pixels whose result is settled
    small: dict[int, list[int]] = {}  # for each pixel of a set that is still too small, that set
    for cell in cells[np.argsort(values[cells])[::-1]].tolist():
        own = [cell]
        small[cell] = own

        # Unite the small sets around the pixel, always moving the smaller into the larger.
        for offset in offsets:
            other = small.get(cell + offset)
            if other is None or other is own:
                continue
            if len(own) <= len(other):
                own, other = other, own
            own += other
            small.update(dict.fromkeys(other, own))

        size = _diameter(own, margins) if isinstance(step, DiameterOpening) else len(own)
        if size >= step.min_size or any(cell + offset in large for offset in offsets):
            result[own] = values[cell]
            large.update(own)
            for member in own:
                del small[member]
    return margins.inner(result).copy()


def _diameter(cells: list[int], margins: Margins) -> int:
    """Return the longest side of the cells' bounding box."""
    indices = np.unravel_index(cells, margins.extents)
    return int(np.ptp(indices, axis=1).max()) + 1
