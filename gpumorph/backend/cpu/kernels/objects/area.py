"""The kernels of `gpumorph.backend.cpu.objects.area`, which explains the method.

This is Meijster and Wilkinson's union-find, with path halving. For n pixels with k neighbours each,
it takes O(k n log n) time at worst.

Each entry of `cells` is one of four things:

- the index of the pixel's parent in its set;
- minus the size of the set, at the root of a set that is still too small;
- the dtype's lowest number plus `LARGE`, at the root of a set that is large enough;
- the dtype's lowest number plus `UNSEEN`, in the margin and for a pixel that has not been joined.
"""

import numpy as np

from gpumorph.backend.cpu.kernels import jit
from gpumorph.backend.cpu.kernels.bits import trailing_zeros
from gpumorph.backend.cpu.kernels.constants import LARGE
from gpumorph.backend.cpu.kernels.lanes import lowest_key, prefetch

_AHEAD = 8  # pixels in the order, whose cells are prefetched
_MASK_BITS = 64  # neighbours that are gathered into one mask
_NO_ROOT = -1
_SMALL = -1  # marks the root of a small set, where its size is not kept


@jit.helper
def _root(cells: np.ndarray, cell: int) -> int:
    """Return the root of a cell's set, and halve the path to it."""
    jit.inline()
    while cells[np.uint64(cell)] >= 0:
        # Adding 0 makes each entry as wide as `cell`.
        parent = cells[np.uint64(cell)] + 0
        grandparent = cells[np.uint64(parent)] + 0
        if grandparent < 0:
            return parent
        cells[np.uint64(cell)] = grandparent
        cell = grandparent
    return cell


def join(cells: np.ndarray, order: np.ndarray, offsets: np.ndarray, min_size: int) -> None:
    """Take in the pixels of `order`, from the last. Each becomes the root of the small sets nearby.

    The pixel's set is large if it then has `min_size` pixels, or if it touches a large set.
    """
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
        last_root = cell
        cells[np.uint64(cell)] = -1  # a set of one pixel
        for first in range(0, len(offsets), _MASK_BITS):
            # Gather the neighbours that have been joined into a mask first. A branch for each
            # neighbour would often be mispredicted.
            joined = 0
            for number in range(first, min(first + _MASK_BITS, len(offsets))):
                entry = cells[np.uint64(cell + offsets[np.uint64(number)])]
                is_large |= entry == large
                joined |= (entry > large) << (number - first)

            while joined:
                neighbour = cell + offsets[np.uint64(first + trailing_zeros(joined))]
                joined &= joined - 1
                if cells[np.uint64(neighbour)] == last_root:
                    continue  # This neighbour's set has just been dealt with.

                root = _root(cells, neighbour)
                entry = cells[np.uint64(root)]
                if entry == large:
                    is_large = True
                    last_root = root
                elif root != cell:
                    size -= entry  # The entry is minus the set's size.
                    cells[np.uint64(root)] = cell
                    last_root = root
        cells[np.uint64(cell)] = large if is_large or size >= min_size else -size


def join_boxes(
    cells: np.ndarray,
    order: np.ndarray,
    offsets: np.ndarray,
    min_size: int,
    boxes: np.ndarray,
    strides: np.ndarray,
) -> None:
    """Do as `join` does, but count a set as large once it spans `min_size` pixels along an axis.

    boxes: for each cell and axis, the first and last index of the set whose root the cell is.
    strides: of the table's axes, in cells.
    """
    large = lowest_key(cells) + LARGE
    box_length = 2 * len(strides)
    for place in range(len(order) - 1, -1, -1):
        cell = order[np.uint64(place)]
        box = cell * box_length
        rest = np.uint64(cell)
        for axis in range(len(strides)):
            index = rest // np.uint64(strides[axis])
            rest -= index * np.uint64(strides[axis])
            boxes[box + 2 * axis] = index
            boxes[box + 2 * axis + 1] = index

        is_large = False
        cells[np.uint64(cell)] = _SMALL
        for offset in offsets:
            if cells[np.uint64(cell + offset)] < large:
                continue  # This neighbour has not been joined.
            root = _root(cells, cell + offset)
            if cells[np.uint64(root)] == large:
                is_large = True
            elif root != cell:
                cells[np.uint64(root)] = cell
                other = root * box_length
                for first in range(0, box_length, 2):
                    last = first + 1
                    boxes[box + first] = min(boxes[box + first], boxes[other + first])
                    boxes[box + last] = max(boxes[box + last], boxes[other + last])
                    is_large |= boxes[box + last] - boxes[box + first] + 1 >= min_size
        if is_large:
            cells[np.uint64(cell)] = large


def roots(cells: np.ndarray, places: np.ndarray, found: np.ndarray) -> None:
    """For each of `places`, find the pixel at whose level its set has become large enough.

    `found` gets that pixel's cell, or -1 if the set has stayed too small.
    """
    jit.compact()
    large = lowest_key(cells) + LARGE
    for number in range(len(places)):
        root = _root(cells, places[number])
        found[number] = root if cells[np.uint64(root)] == large else _NO_ROOT
