"""The area opening, by letting the level fall and joining the pixels that it passes."""

import numpy as np

from gpumorph import arrays
from gpumorph.backend.shared.margins import Margins
from gpumorph.planning.objects.area import AreaOpening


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

        if len(own) >= step.min_size or any(cell + offset in large for offset in offsets):
            result[own] = values[cell]
            large.update(own)
            for member in own:
                del small[member]
    return margins.inner(result).copy()
