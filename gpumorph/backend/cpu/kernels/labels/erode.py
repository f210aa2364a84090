"""The kernel of `gpumorph.backend.cpu.labels.erode`.

A vector of pixels costs at most one comparison for each cell of the window.
"""

import numpy as np

from gpumorph.backend.cpu.kernels import jit
from gpumorph.backend.cpu.kernels.bits import blend, unequal
from gpumorph.backend.cpu.kernels.lanes import (
    claim,
    lanes,
    load,
    load_within,
    prefetch,
    splat,
    store,
    store_first,
)
from gpumorph.backend.cpu.kernels.neighbours import neighbour_row, next_row, row_at

# The fields of a tap, and their number: its flat offset, and its step along the row.
_OFFSET, _DX, _TAP = range(3)

# Labels are fetched so many rows and elements ahead.
_PREFETCH_ROWS = 4
_PREFETCH_ELEMENTS = 512


@jit.helper
def _erode_row(
    labels: np.ndarray,
    out: np.ndarray,
    start: int,
    length: int,
    taps: np.ndarray,
    outside_counts: int,
) -> None:
    """Erode the row that begins at `start`. Every tap leads to a row within the image."""
    jit.inline()
    n = lanes(labels)
    zero = splat(labels, 0)
    last_load = len(labels) - n  # A vector that starts later would overhang the image.
    for column in range(0, length, n):
        x = max(min(column, length - n), 0)  # The last vector overlaps the one before.
        at = start + x
        prefetch(labels, at + _PREFETCH_ROWS * length + _PREFETCH_ELEMENTS)
        own = load(labels, at) if at <= last_load else load_within(labels, at)

        # These masks have a bit for each lane: the pixels that stay, and those at the row's ends.
        kept = unequal(own, zero)
        left_end = int(x == 0)
        right_end = 1 << (length - 1 - x) if length - x <= n else 0

        tap = 0
        while kept and tap < len(taps):
            place = at + taps[np.uint64(tap + _OFFSET)]
            dx = taps[np.uint64(tap + _DX)]
            other = load(labels, place) if 0 <= place <= last_load else load_within(labels, place)
            if dx < 0:
                outside = left_end
            elif dx > 0:
                outside = right_end
            else:
                outside = 0
            lost_inside = unequal(own, other) & ~outside
            lost_outside = outside & -outside_counts  # The negative of 1 has all bits set.
            kept &= ~(lost_inside | lost_outside)
            tap += _TAP

        if x + n <= length:
            store(out, at, blend(kept, own, zero))
        else:
            store_first(out, at, blend(kept, own, zero), length - x)


def interior(
    labels: np.ndarray,
    out: np.ndarray,
    shape: np.ndarray,
    offsets: np.ndarray,
    outside_counts: int,
    batch: int,
    taps: np.ndarray,
    counter: np.ndarray,
    items: int,
    most: int,
) -> None:
    """Keep the pixels that equal all their neighbours at `offsets`, and clear the others.

    If `outside_counts`, a pixel with a neighbour outside the image is cleared too. An item is
    `batch` rows, and `taps` is room for a tap for each offset.
    """
    rank = len(shape)
    length = shape[len(shape) - 1]
    height = shape[max(rank - 2, 0)]
    for _ in range(most):
        item = claim(counter)
        if item >= items:
            return
        row = row_at(shape, item * batch)
        filled = -1  # elements of `taps`; negative until the item's first row has been done
        while row.number < min((item + 1) * batch, len(labels) // length):
            start = row.number * length

            # Within a plane, all rows but the first and the last have the same taps.
            reuses_taps = filled >= 0 and 1 < row.y < height - 1
            filled = filled if reuses_taps else 0
            offsets_to_list = 0 if reuses_taps else len(offsets)
            for at in range(0, offsets_to_list, rank):
                other = neighbour_row(shape, row, offsets, at)
                dx = offsets[at + rank - 1]
                if other >= 0:
                    taps[filled + _OFFSET] = other * length + dx - start
                    taps[filled + _DX] = dx
                    filled += _TAP

            if outside_counts and filled < len(taps):  # A neighbouring row lies outside.
                for x in range(np.uint64(start), np.uint64(start + length)):
                    out[x] = 0
            else:
                _erode_row(labels, out, start, length, taps[:filled], outside_counts)
            row = next_row(shape, row)
