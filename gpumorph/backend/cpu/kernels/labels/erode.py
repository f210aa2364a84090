"""The kernel of `gpumorph.backend.cpu.labels.erode`."""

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


@jit.helper
def _row(
    labels: np.ndarray, out: np.ndarray, start: int, length: int, taps: np.ndarray, strict: int
) -> None:
    """`taps` has pairs of a flat offset and its step along the row."""
    jit.inline()
    n = lanes(labels)
    zero = splat(labels, 0)
    last = len(labels) - lanes(labels)
    for column in range(0, length, n):
        x = max(min(column, length - n), 0)  # The last vector overlaps the one before.
        at = start + x
        prefetch(labels, at + 4 * length + 512)
        own = load(labels, at) if at <= last else load_within(labels, at)
        kept = unequal(own, zero)
        tap = 0
        left = int(x == 0)
        right = 1 << length - 1 - x if length - x <= n else 0
        while kept and tap < len(taps):
            place = at + taps[np.uint64(tap)]
            aside = taps[np.uint64(tap + 1)]
            other = load(labels, place) if 0 <= place <= last else load_within(labels, place)
            outside = left if aside < 0 else right if aside > 0 else 0
            kept &= ~(unequal(own, other) & ~outside | outside & -strict)
            tap += 2
        if x + n <= length:
            store(out, at, blend(kept, own, zero))
        else:
            store_first(out, at, blend(kept, own, zero), length - x)


def interior(
    labels: np.ndarray,
    out: np.ndarray,
    shape: np.ndarray,
    offsets: np.ndarray,
    strict: int,
    batch: int,
    taps: np.ndarray,
    counter: np.ndarray,
    items: int,
    most: int,
) -> None:
    """Keep the pixels that equal all their neighbours. If `strict`, none may lie outside."""
    rank = len(shape)
    length = shape[len(shape) - 1]
    height = shape[max(rank - 2, 0)]
    for _ in range(most):
        item = claim(counter)
        if item >= items:
            return
        row = row_at(shape, item * batch)
        count = -1
        while row.number < min((item + 1) * batch, len(labels) // length):
            # Within a plane, all rows but the first and the last have the same taps.
            start = row.number * length
            known = count >= 0 and 1 < row.y < height - 1
            count = count if known else 0
            for at in range(0, 0 if known else len(offsets), rank):
                other = neighbour_row(shape, row, offsets, at)
                aside = offsets[at + rank - 1]
                if other >= 0:
                    taps[count] = other * length + aside - start
                    taps[count + 1] = aside
                    count += 2
            if strict and count < len(taps):
                for x in range(np.uint64(start), np.uint64(start + length)):
                    out[x] = 0
            else:
                _row(labels, out, start, length, taps[:count], strict)
            row = next_row(shape, row)
