"""The kernels that fill convex hulls, by Andrew's monotone chain in exact integers.

The time is linear in the pixels of the image and of the hulls. A run is a row of the table `runs`:
its label, its row, and its first and last column.
"""

import numpy as np

from gpumorph.backend.cpu.kernels import jit

_LABEL, _ROW, _FIRST, _LAST, _RUN = range(5)
_Y, _X, _POINT = range(3)


def list_runs(labels: np.ndarray, runs: np.ndarray, columns: int) -> int:
    """Write as many runs of non-zero labels as `runs` has room for, and return how many there are.

    Labels of one byte are a mask, which is one object. Its rows have one run each, from the first
    pixel that is not 0 to the last, since what lies between does not change the hull.
    """
    is_mask = labels.itemsize == 1
    count = 0
    for row in range(len(labels) // columns):
        line = labels[row * columns : (row + 1) * columns]
        first = 0
        while True:
            while first < columns and line[np.uint64(first)] == 0:
                first += 1
            if first == columns:
                break

            label = line[np.uint64(first)]
            if is_mask:
                last = columns - 1
                while line[np.uint64(last)] == 0:
                    last -= 1
            else:
                last = first
                while last + 1 < columns and line[np.uint64(last + 1)] == label:
                    last += 1

            if _RUN * count < len(runs):
                runs[_RUN * count + _LABEL] = 1 if is_mask else label
                runs[_RUN * count + _ROW] = row
                runs[_RUN * count + _FIRST] = first
                runs[_RUN * count + _LAST] = last
            count += 1
            first = columns if is_mask else last + 1
    return count


@jit.helper
def _extend(chain: np.ndarray, length: int, y: int, x: int) -> int:
    """Add a point to a chain that bulges to the right, and return the chain's new length.

    The point lies no higher than the chain's last.
    """
    if length and chain[_POINT * (length - 1) + _Y] == y:
        if chain[_POINT * (length - 1) + _X] >= x:
            return length
        length -= 1
    while length >= 2:
        before = _POINT * (length - 2)
        last = _POINT * (length - 1)
        last_down = chain[last + _Y] - chain[before + _Y]
        last_across = chain[last + _X] - chain[before + _X]
        if last_across * (y - chain[before + _Y]) > (x - chain[before + _X]) * last_down:
            break
        length -= 1
    chain[_POINT * length + _Y] = y
    chain[_POINT * length + _X] = x
    return length + 1


@jit.helper
def _right_ends(
    runs: np.ndarray, field: int, sign: int, chain: np.ndarray, ends: np.ndarray
) -> None:
    """Write, for each row of one object's hull, the last column within it.

    The columns are the runs' `field` times `sign`, so that the left side can be done in a mirror.
    Points are in half pixels.
    """
    length = 0
    rightmost = sign * runs[field]
    for run in range(0, len(runs), _RUN):
        rightmost = max(rightmost, sign * runs[run + field])
        row = runs[run + _ROW]
        following = run + _RUN
        if following < len(runs) and runs[following + _ROW] == row:
            continue
        length = _extend(chain, length, 2 * row - 1, 2 * rightmost)
        length = _extend(chain, length, 2 * row, 2 * rightmost + 1)
        length = _extend(chain, length, 2 * row + 1, 2 * rightmost)
        if following < len(runs):
            rightmost = sign * runs[following + field]

    for top in range(0, _POINT * (length - 1), _POINT):
        top_y = chain[top + _Y]
        top_x = chain[top + _X]
        height = chain[top + _POINT + _Y] - top_y
        across = chain[top + _POINT + _X] - top_x
        # An edge takes the rows from its top to just before its bottom.
        for row in range((top_y + 1) // 2, (top_y + height + 1) // 2):
            ends[row] = (top_x * height + across * (2 * row - top_y)) // (2 * height)


def fill(runs: np.ndarray, result: np.ndarray, columns: int, scratch: np.ndarray) -> None:
    """Set the pixels of each label's hull.

    runs: sorted by label, and then by row.
    scratch: room for two numbers for each row, and for a chain with a point for each half row.
    """
    rows = len(result) // columns
    rights = scratch[:rows]
    mirrored_lefts = scratch[rows : 2 * rows]
    chain = scratch[2 * rows :]
    start = 0
    while start < len(runs):
        stop = start + _RUN
        while stop < len(runs) and runs[stop + _LABEL] == runs[start + _LABEL]:
            stop += _RUN
        _right_ends(runs[start:stop], _LAST, 1, chain, rights)
        _right_ends(runs[start:stop], _FIRST, -1, chain, mirrored_lefts)
        for row in range(runs[start + _ROW], runs[stop - _RUN + _ROW] + 1):
            for column in range(-mirrored_lefts[row], rights[row] + 1):
                result[np.uint64(row * columns + column)] = 1
        start = stop
