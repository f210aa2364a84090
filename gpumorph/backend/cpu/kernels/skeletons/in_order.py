"""The kernel that thins a plane pixel by pixel. A pixel costs one look at its neighbours."""

import numpy as np

from gpumorph.backend.cpu.kernels.lanes import prefetch

_AHEAD = 8  # pixels in the order, whose neighbours are prefetched
_NEIGHBOURS = 8


def thin(mask: np.ndarray, order: np.ndarray, offsets: np.ndarray, removable: np.ndarray) -> None:
    """Visit the cells of `order`, and clear each whose neighbours have a `removable` code.

    mask: 0 or 1 for each cell of the plane with its margin.
    offsets: from a cell to the neighbour for each bit of a code.
    """
    for place in range(len(order)):
        cell = order[place]
        coming = order[min(place + _AHEAD, len(order) - 1)]
        code = 0
        for bit in range(_NEIGHBOURS):
            prefetch(mask, coming + offsets[bit])
            code |= mask[np.uint64(cell + offsets[bit])] << bit
        mask[np.uint64(cell)] = 1 - removable[np.uint64(code)]
