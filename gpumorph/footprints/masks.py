"""Set operations on small dense masks, for building and taking apart footprints."""

import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np

MAX_CELLS = 2**28
_MAX_SWEPT_RUNS = 64  # With more runs than this, `minkowski` convolves by FFT.

# The type of `sweep` and `shrink`, which take a mask, a step and a count.
ByLine = Callable[[np.ndarray, Sequence[int], int], np.ndarray]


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
    block = []
    for axis in range(mask.ndim):
        other_axes = tuple(other for other in range(mask.ndim) if other != axis)
        used = np.flatnonzero(mask.any(other_axes))
        block.append(slice(int(used[0]), int(used[-1]) + 1))
    return tuple(block)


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
        shape = [size + abs(part) for size, part in zip(mask.shape, move, strict=True)]
        start, end = _corners(move)
        grown = np.zeros(shape, bool)
        grown[region(start, mask.shape)] = mask
        grown[region(end, mask.shape)] |= mask
        mask = grown
    return mask


def shrink(mask: np.ndarray, step: Sequence[int], count: int) -> np.ndarray:
    """Undo `sweep` as far as possible: return where all `count` cells of the line fit."""
    for shift in doublings(count):
        move = [shift * part for part in step]
        shape = [max(size - abs(part), 0) for size, part in zip(mask.shape, move, strict=True)]
        start, end = _corners(move)
        mask = mask[region(start, shape)] & mask[region(end, shape)]
    return mask


def _corners(move: Sequence[int]) -> tuple[list[int], list[int]]:
    """Return a block's corner before and after a move, within the least array that holds both."""
    start = [max(-part, 0) for part in move]
    end = [max(part, 0) for part in move]
    return start, end


def runs(mask: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the first cell and the length of each run along the last axis."""
    edges = np.argwhere(np.diff(mask, prepend=False, append=False))
    starts = edges[::2]
    ends = edges[1::2]
    return starts, ends[:, -1] - starts[:, -1]


def minkowski(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Return the mask of all sums of a cell of `first` and a cell of `second`."""
    if first.size < second.size:
        first, second = second, first
    starts, lengths = runs(second)
    if len(starts) > _MAX_SWEPT_RUNS:
        from scipy.signal import fftconvolve  # It is slow to import, and seldom needed.

        return fftconvolve(first.astype(float), second.astype(float)) > 0.5

    # Sweep the larger mask along each run of the smaller one.
    shape = [a + b - 1 for a, b in zip(first.shape, second.shape, strict=True)]
    total = np.zeros(shape, bool)
    along_row = (0,) * (first.ndim - 1) + (1,)
    for start, length in zip(starts.tolist(), lengths.tolist(), strict=True):
        swept = sweep(first, along_row, length)
        total[region(start, swept.shape)] |= swept
    return total
