"""The kernels of `boxes` and `tally` in `gpumorph.backend.cpu.measure`.

A label is the number of its row in a table. Each kernel reads every pixel once, run by run.
"""

import numpy as np

from gpumorph.backend.cpu.kernels.constants import (
    ARGMAX,
    ARGMIN,
    MAX,
    MIN,
    SIZE,
    SQUARES,
    SUM,
    TALLY,
)

# The columns of a box, and their number.
_Z_START, _Z_STOP, _Y_START, _Y_STOP, _X_START, _X_STOP, _BOX = range(7)


def boxes(labels: np.ndarray, shape: tuple[int, int, int], table: np.ndarray) -> int:
    """Write each label's box into its row of `table`, which starts as zeros.

    Return the greatest label, or -1 if some label has no row.
    """
    depth, height, width = shape
    greatest = 0
    at = 0
    for z in range(depth):
        for y in range(height):
            row = labels[at : at + width]
            x = 0
            at += width
            while x < len(row):
                label = row[np.uint64(x)]
                first = x
                while x < len(row) and row[np.uint64(x)] == label:
                    x += 1

                # The product is a float, so that a huge label cannot overflow.
                if not 0 <= _BOX * np.float64(label) < len(table):
                    return -1
                box = table[_BOX * label :]
                greatest = max(greatest, label)

                if not box[_Z_STOP]:  # This run is the label's first.
                    box[_Z_START] = z
                    box[_Y_START] = y
                    box[_X_START] = first
                y_start = min(box[_Y_START], y)
                y_stop = max(box[_Y_STOP], y + 1)
                box[_Z_STOP] = z + 1
                box[_Y_START] = y_start
                box[_Y_STOP] = y_stop
                box[_X_START], box[_X_STOP] = min(box[_X_START], first), max(box[_X_STOP], x)
    return greatest


def tally(labels: np.ndarray, image: np.ndarray, table: np.ndarray) -> int:
    """Write each label's size, sum and extremes into its row of `table`, which starts as zeros.

    Return 1, or 0 if some label has no row or the sum of some run is not finite.
    """
    at = 0
    while at < len(labels):
        label = labels[at]
        # The product is a float, so that a huge label cannot overflow.
        if not 0 <= TALLY * np.float64(label) < len(table):
            return 0
        row = table[TALLY * label :]
        first = at
        if not row[SIZE]:  # This run is the label's first.
            row[MIN] = row[MAX] = image[at]
            row[ARGMIN] = row[ARGMAX] = at

        total = 0.0
        while at < len(labels) and labels[np.uint64(at)] == label:
            value = image[np.uint64(at)]
            if value < row[MIN]:
                row[MIN] = value
                row[ARGMIN] = at
            if value > row[MAX]:
                row[MAX] = value
                row[ARGMAX] = at
            total += value
            at += 1

        if not np.isfinite(total):
            return 0
        row[SIZE] = row[SIZE] + at - first
        row[SUM] += total
    return 1


def spread(labels: np.ndarray, image: np.ndarray, table: np.ndarray) -> None:
    """Add the squared differences from the means to a table that `tally` has filled."""
    at = 0
    while at < len(labels):
        label = labels[at]
        row = table[TALLY * label :]
        mean = row[SUM] / row[SIZE]

        total = 0.0
        while at < len(labels) and labels[np.uint64(at)] == label:
            total += (image[np.uint64(at)] - mean) ** 2
            at += 1
        row[SQUARES] += total
