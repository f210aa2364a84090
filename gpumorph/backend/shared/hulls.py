"""The pixels within convex hulls, for all objects at once and in exact integers.

As in scikit-image, a hull is that of the middles of the pixels' sides, and holds the pixels whose
centres lie in it or on it. Time follows the runs, and not the hulls' areas.
"""

import numpy as np


def convex_sizes(
    owners: np.ndarray, rows: np.ndarray, firsts: np.ndarray, lasts: np.ndarray
) -> np.ndarray:
    """Take the runs of objects that are numbered from 0, in any order."""
    if not len(owners):
        return np.zeros(0, np.int64)
    keys = owners * (rows.max() + 1) + rows
    order = np.argsort(keys, kind="stable")
    starts = np.flatnonzero(np.diff(keys[order], prepend=-1))
    owners = owners[order[starts]]
    rows = rows[order[starts]]
    # A hull's left side is the right side of its mirror image, so both are done as one.
    ends = [np.maximum.reduceat(side[order], starts) for side in (lasts, -firsts)]
    count = owners[-1] + 1
    sums = _right_sums(np.append(owners, owners + count), np.tile(rows, 2), np.concatenate(ends))
    tops = np.flatnonzero(np.diff(owners, prepend=-1))
    return sums[:count] + sums[count:] + np.maximum.reduceat(rows, tops) - rows[tops] + 1


def _right_sums(owners: np.ndarray, y: np.ndarray, x: np.ndarray) -> np.ndarray:
    """Sum the last column within each hull over its rows."""
    owners, y, x = _corners(owners, y, x)
    # In half pixels: the middles of each corner's upper, right and lower side.
    y, x = (2 * y[:, None] + (-1, 0, 1)).ravel(), (2 * x[:, None] + (0, 1, 0)).ravel()
    owners = owners.repeat(3)
    starts = np.flatnonzero(np.append(True, (y[1:] != y[:-1]) | (owners[1:] != owners[:-1])))
    owners, y, x = _corners(owners[starts], y[starts], np.maximum.reduceat(x, starts))

    edges = np.flatnonzero(owners[1:] == owners[:-1])
    top = y[edges]
    left = x[edges]
    tall = y[edges + 1] - y[edges]
    wide = x[edges + 1] - x[edges]
    first = (top + 1) // 2  # Each edge takes the rows from its top to just before its bottom.
    count = (top + tall + 1) // 2 - first
    sums = _floor_sums(count, 2 * wide, left * tall + wide * (2 * first - top), 2 * tall)
    return np.add.reduceat(sums, np.flatnonzero(np.diff(owners[edges], prepend=-1)))


def _corners(owners: np.ndarray, y: np.ndarray, x: np.ndarray) -> tuple[np.ndarray, ...]:
    """Drop the points that do not stand out to the right of their two neighbours, until all do."""
    while True:
        down = np.diff(y)
        across = np.diff(x)
        is_sunk = (across[:-1] * down[1:] <= across[1:] * down[:-1]) & (owners[:-2] == owners[2:])
        if not is_sunk.any():
            return owners, y, x
        kept = np.flatnonzero(np.concatenate([[True], ~is_sunk, [True]]))
        owners = owners[kept]
        y = y[kept]
        x = x[kept]


def _floor_sums(
    count: np.ndarray, slope: np.ndarray, start: np.ndarray, divisor: np.ndarray
) -> np.ndarray:
    """Sum ``(slope * i + start) // divisor`` over i below `count`, by Euclid's algorithm."""
    sums = np.zeros_like(count)
    busy = np.arange(len(count))
    while len(busy):
        (steps, slope) = np.divmod(slope, divisor)
        (level, start) = np.divmod(start, divisor)
        sums[busy] += steps * (count * (count - 1) // 2) + level * count
        # What is left is counted along the other axis.
        count, start = np.divmod(slope * count + start, divisor)
        going = np.flatnonzero(count)
        busy, count, start, slope, divisor = (
            a[going] for a in (busy, count, start, divisor, slope)
        )
    return sums
