"""The kernels of `gpumorph.backend.cpu.objects.area`, which explains them."""

import numpy as np

from gpumorph.backend.cpu.kernels import jit
from gpumorph.backend.cpu.kernels.bits import trailing_zeros
from gpumorph.backend.cpu.kernels.constants import LARGE
from gpumorph.backend.cpu.kernels.lanes import lowest_key, prefetch

_AHEAD = 8  # pixels in the order


@jit.helper
def _root(cells: np.ndarray, cell: int) -> int:
    jit.inline()
    while cells[np.uint64(cell)] >= 0:
        parent = cells[np.uint64(cell)] + 0  # as wide as `cell`
        above = cells[np.uint64(parent)] + 0
        if above < 0:
            return parent
        cells[np.uint64(cell)] = above
        cell = above
    return cell


def join(cells: np.ndarray, order: np.ndarray, offsets: np.ndarray, min_size: int) -> None:
    """Take in some pixels, from the last. Each becomes the root of the small sets around it."""
    large = lowest_key(cells) + LARGE
    reach = offsets[len(offsets) - 1] if len(offsets) else 0
    for place in range(len(order) - 1, -1, -1):
        cell = order[np.uint64(place)]
        coming = order[np.uint64(max(place - _AHEAD, 0))]
        prefetch(cells, coming - reach)
        prefetch(cells, coming)
        prefetch(cells, coming + reach)
        size = 1
        is_large = False
        last = cell
        cells[np.uint64(cell)] = -1
        for first in range(0, len(offsets), 64):
            near = 0  # Gathered first, since a branch for each neighbour would mostly be missed.
            for number in range(first, min(first + 64, len(offsets))):
                known = cells[np.uint64(cell + offsets[np.uint64(number)])]
                is_large |= known == large
                near |= (known > large) << number - first
            while near:
                other = cell + offsets[np.uint64(first + trailing_zeros(near))]
                near = near & near - 1
                if cells[np.uint64(other)] == last:
                    continue
                root = _root(cells, other)
                known = cells[np.uint64(root)]
                if known == large:
                    is_large = True
                    last = root
                elif root != cell:
                    size = size - known
                    cells[np.uint64(root)] = cell
                    last = root
        cells[np.uint64(cell)] = large if is_large or size >= min_size else -size


def roots(cells: np.ndarray, places: np.ndarray, found: np.ndarray) -> None:
    """Name the pixel at whose level each one's set has become large enough, or -1."""
    jit.compact()
    large = lowest_key(cells) + LARGE
    for number in range(len(places)):
        root = _root(cells, places[number])
        found[number] = root if cells[np.uint64(root)] == large else -1
