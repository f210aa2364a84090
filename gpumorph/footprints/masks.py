"""Set operations on small dense masks, for building and taking apart footprints."""

import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np

MAX_CELLS = 2**28


def check_cells(shape: Sequence[int]) -> None:
    """Refuse a dense mask of this shape before any memory is taken."""
    if math.prod(shape) > MAX_CELLS:
        raise ValueError(
            f"footprint of shape {tuple(shape)} would need more dense cells than "
            f"the limit of 2**28 ({MAX_CELLS})"
        )


def region(start: Sequence[int], shape: Sequence[int]) -> tuple[slice, ...]:
    """Return the index of the block with this corner and shape."""
    return tuple(slice(low, low + size) for low, size in zip(start, shape, strict=True))


def bounds(mask: np.ndarray) -> tuple[slice, ...]:
    """Return the index of the smallest block that holds all cells of a non-empty mask."""
    axes = range(mask.ndim)
    used = (np.flatnonzero(mask.any(tuple(a for a in axes if a != axis))) for axis in axes)
    return tuple(slice(int(found[0]), int(found[-1]) + 1) for found in used)


def doublings(count: int) -> Iterator[int]:
    """Yield the shifts that grow a run from 1 cell to `count`, at most doubling it each time."""
    done = 1
    while done < count:
        shift = min(done, count - done)
        yield shift
        done += shift


def sweep(mask: np.ndarray, step: Sequence[int], count: int) -> np.ndarray:
    """Return the union of `count` copies of the mask, `step` apart, in an array that fits them."""
    for shift in doublings(count):
        move = [shift * part for part in step]
        grown = np.zeros([size + abs(m) for size, m in zip(mask.shape, move, strict=True)], bool)
        grown[region([max(-m, 0) for m in move], mask.shape)] = mask
        grown[region([max(m, 0) for m in move], mask.shape)] |= mask
        mask = grown
    return mask


def shrink(mask: np.ndarray, step: Sequence[int], count: int) -> np.ndarray:
    """Undo `sweep` as far as possible: return where all `count` cells of the line fit."""
    for shift in doublings(count):
        move = [shift * part for part in step]
        shape = [max(size - abs(m), 0) for size, m in zip(mask.shape, move, strict=True)]
        near, far = ([max(sign * m, 0) for m in move] for sign in (-1, 1))
        mask = mask[region(near, shape)] & mask[region(far, shape)]
    return mask


ByLine = Callable[[np.ndarray, Sequence[int], int], np.ndarray]


def runs(mask: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the first cell and the length of each run along the last axis."""
    edges = np.argwhere(np.diff(mask, prepend=False, append=False))
    return edges[::2], edges[1::2, -1] - edges[::2, -1]


def minkowski(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Return the mask of all sums of a cell of `first` and a cell of `second`."""
    if first.size < second.size:
        first, second = second, first
    total = np.zeros([a + b - 1 for a, b in zip(first.shape, second.shape, strict=True)], bool)
    along_row = (0,) * (first.ndim - 1) + (1,)
    starts, lengths = runs(second)
    if len(starts) > 64:
        from scipy.signal import fftconvolve  # Slow to import, and seldom needed.

        return fftconvolve(first.astype(float), second.astype(float)) > 0.5
    for start, length in zip(starts.tolist(), lengths.tolist(), strict=True):
        swept = sweep(first, along_row, length)
        total[region(start, swept.shape)] |= swept
    return total
