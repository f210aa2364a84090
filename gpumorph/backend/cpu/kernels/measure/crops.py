"""The kernels of `boxes` and `tally` in `gpumorph.backend.cpu.measure`."""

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


def boxes(labels: np.ndarray, shape: tuple[int, int, int], table: np.ndarray) -> int:
    """Write three starts and stops for each label. Return the greatest, or -1 if one has no row."""
    greatest = 0
    at = 0
    for z in range(shape[0]):
        for y in range(shape[1]):
            row = labels[at : at + shape[2]]
            x = 0
            at = at + shape[2]
            while x < len(row):
                label = row[np.uint64(x)]
                first = x
                while x < len(row) and row[np.uint64(x)] == label:
                    x += 1
                if not 0 <= 6 * np.float64(label) < len(table):
                    return -1
                box = table[6 * label :]
                greatest = max(greatest, label)
                if not box[1]:
                    box[0] = z
                    box[2] = y
                    box[4] = first
                box[1], box[2], box[3] = z + 1, min(box[2], y), max(box[3], y + 1)
                box[4], box[5] = min(box[4], first), max(box[5], x)
    return greatest


def tally(labels: np.ndarray, image: np.ndarray, table: np.ndarray) -> int:
    """Fill a row of zeros for each label. Return 0 if one has no row, or a value is not finite."""
    at = 0
    while at < len(labels):
        label = labels[at]
        if not 0 <= TALLY * np.float64(label) < len(table):
            return 0
        row = table[TALLY * label :]
        first = at
        if not row[SIZE]:
            row[MIN], row[MAX], row[ARGMIN], row[ARGMAX] = image[at], image[at], at, at
        total = 0.0
        while at < len(labels) and labels[np.uint64(at)] == label:
            value = image[np.uint64(at)]
            if value < row[MIN]:
                row[MIN] = value
                row[ARGMIN] = at
            if value > row[MAX]:
                row[MAX] = value
                row[ARGMAX] = at
            total = total + value
            at = at + 1
        if not np.isfinite(total):
            return 0
        row[SIZE], row[SUM] = row[SIZE] + at - first, row[SUM] + total
    return 1


def spread(labels: np.ndarray, image: np.ndarray, table: np.ndarray) -> None:
    """Add the squared differences from the means to a table that `tally` has filled."""
    at = 0
    while at < len(labels):
        label = labels[at]
        row = table[TALLY * labels[at] :]
        mean = row[SUM] / row[SIZE]
        total = 0.0
        while at < len(labels) and labels[np.uint64(at)] == label:
            total = total + (image[np.uint64(at)] - mean) ** 2
            at = at + 1
        row[SQUARES] += total
