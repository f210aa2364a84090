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
    cells = np.flatnonzero(margins.table(image == image, False, bool))
    result = values.copy()
    large = set()
    result[cells] = arrays.limits(image.dtype)[0]
    small: dict[int, list[int]] = {}  # for each pixel of a set that is still too small, that set
    for cell in cells[np.argsort(values[cells])[::-1]].tolist():
        own = small[cell] = [cell]
        for other in (small[cell + by] for by in offsets if cell + by in small):
            if other is not own:
                own, other = (own, other) if len(own) > len(other) else (other, own)
                own += other
                small.update(dict.fromkeys(other, own))
        if len(own) >= step.min_size or any(cell + by in large for by in offsets):
            result[own] = values[cell]
            large.update(own)
            for member in own:
                del small[member]
    return margins.inner(result).copy()
