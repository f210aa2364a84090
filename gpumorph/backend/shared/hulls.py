"""The pixels within convex hulls, for all objects at once and in exact integers.

As in scikit-image, a hull is that of the middles of the pixels' sides, and holds the pixels whose
centres lie in it or on it. Time follows the runs, and not the hulls' areas.
"""

import numpy as np


def convex_sizes(
    owners: np.ndarray, rows: np.ndarray, firsts: np.ndarray, lasts: np.ndarray
) -> np.ndarray:
    """Return the number of pixels in each object's convex hull.

    The arguments describe runs, in any order: each run's object, numbered from 0, its row, and its
    first and last column.
    """
    if not len(owners):
        return np.zeros(0, np.int64)

    # Reduce the runs to one entry for each row of each object, with the row's outermost columns.
    keys = owners * (rows.max() + 1) + rows
    order = np.argsort(keys, kind="stable")
    row_starts = np.flatnonzero(np.diff(keys[order], prepend=-1))
    owners = owners[order[row_starts]]
    rows = rows[order[row_starts]]
    rights = np.maximum.reduceat(lasts[order], row_starts)
    mirrored_lefts = np.maximum.reduceat(-firsts[order], row_starts)

    # A hull's left side is the right side of its mirror image, which is done as one more object.
    count = owners[-1] + 1
    sums = _right_sums(
        np.append(owners, owners + count), np.tile(rows, 2), np.append(rights, mirrored_lefts)
    )

    # Each row of a hull has right - left + 1 pixels.
    tops = np.flatnonzero(np.diff(owners, prepend=-1))
    heights = np.maximum.reduceat(rows, tops) - rows[tops] + 1
    return sums[:count] + sums[count:] + heights


def _right_sums(owners: np.ndarray, y: np.ndarray, x: np.ndarray) -> np.ndarray:
    """Sum the last column within each hull over its rows.

    The points are the last pixel of each row of each object, sorted by object and then by row.
    """
    owners, y, x = _corners(owners, y, x)

    # From here on, positions are in half pixels. Replace each corner by the middles of its upper,
    # right and lower side, and keep the rightmost of the points that share a height.
    y = (2 * y[:, None] + (-1, 0, 1)).ravel()
    x = (2 * x[:, None] + (0, 1, 0)).ravel()
    owners = owners.repeat(3)
    is_new_height = (y[1:] != y[:-1]) | (owners[1:] != owners[:-1])
    starts = np.flatnonzero(np.append(True, is_new_height))
    owners, y, x = _corners(owners[starts], y[starts], np.maximum.reduceat(x, starts))

    # An edge leads from a corner to the next corner of the same object.
    edges = np.flatnonzero(owners[1:] == owners[:-1])
    top_y = y[edges]
    top_x = x[edges]
    dy = y[edges + 1] - top_y
    dx = x[edges + 1] - top_x

    # Each edge takes the rows from its top to just before its bottom. In row r, the last column
    # within the edge is (top_x + dx * (2 * r - top_y) / dy) / 2, rounded down.
    first_row = (top_y + 1) // 2
    rows = (top_y + dy + 1) // 2 - first_row
    start = top_x * dy + dx * (2 * first_row - top_y)
    sums = _floor_sums(rows, slope=2 * dx, start=start, divisor=2 * dy)
    return np.add.reduceat(sums, np.flatnonzero(np.diff(owners[edges], prepend=-1)))


def _corners(owners: np.ndarray, y: np.ndarray, x: np.ndarray) -> tuple[np.ndarray, ...]:
    """Drop the points that do not stand out to the right of their two neighbours, until all do."""
    while True:
        down = np.diff(y)
        across = np.diff(x)
        is_between = owners[:-2] == owners[2:]  # An object's first and last points always stay.
        is_sunk = is_between & (across[:-1] * down[1:] <= across[1:] * down[:-1])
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
    unfinished = np.arange(len(count))
    while len(unfinished):
        # The whole multiples of the divisor in the slope and the start sum in closed form.
        whole_slope, slope = np.divmod(slope, divisor)
        whole_start, start = np.divmod(start, divisor)
        sums[unfinished] += whole_slope * (count * (count - 1) // 2) + whole_start * count

        # What is left is the lattice points under a line. Count them along the other axis, which
        # swaps the slope and the divisor.
        count, start = np.divmod(slope * count + start, divisor)
        going_on = np.flatnonzero(count)
        unfinished = unfinished[going_on]
        count = count[going_on]
        start = start[going_on]
        slope, divisor = divisor[going_on], slope[going_on]
    return sums
