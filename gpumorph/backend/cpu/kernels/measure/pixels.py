"""The kernels of `numbering` and `pixels` in `gpumorph.backend.cpu.measure`.

Each kernel takes a block of pixels, and `rows` has each pixel's row in the columns of a table.
An array of values has the same number of channels for each pixel as its column has for each row.
"""

import numpy as np

from gpumorph.backend.cpu.kernels.measure.constants import (
    DIFFERENCES,
    FIRST_VALUE,
    HASH_FACTOR,
    MOMENTS,
    SQUARED_DIFFERENCES,
    UNSEEN,
)


def number(
    labels: np.ndarray,
    rows: np.ndarray,
    slots: np.ndarray,
    names: np.ndarray,
    count: int,
    shift: int,
) -> int:
    """Write each label's row, and return the number of rows, of which `count` exist already.

    `names` has each row's label, and room for the new ones. `slots` is a hash table of
    2**(64 - shift) entries, in which a used slot holds a row plus 1.
    """
    slot_mask = len(slots) - 1
    for n in range(len(labels)):
        label = labels[n]
        slot = np.int64((np.uint64(label) * np.uint64(HASH_FACTOR)) >> np.uint64(shift))
        while slots[slot] and names[slots[slot] - 1] != label:
            slot = (slot + 1) & slot_mask
        if not slots[slot]:
            names[count] = label
            count += 1
            slots[slot] = count
        rows[n] = slots[slot] - 1
    return count


def count(rows: np.ndarray, sizes: np.ndarray) -> None:
    for n in range(len(rows)):
        sizes[np.uint64(rows[n])] += 1


def add(rows: np.ndarray, values: np.ndarray, sums: np.ndarray) -> None:
    channels = len(values) // len(rows)
    if channels == 1:  # The loop over the channels would take longer than the addition.
        for n in range(len(rows)):
            sums[np.uint64(rows[n])] += values[n]
        return

    for n in range(len(rows)):
        for channel in range(channels):
            entry = np.uint64(rows[n] * channels + channel)
            sums[entry] += values[np.uint64(n * channels + channel)]


def add_products(rows: np.ndarray, left: np.ndarray, right: np.ndarray, sums: np.ndarray) -> None:
    """Add each pixel's outer product of two sets of channels."""
    height = len(left) // len(rows)
    width = len(right) // len(rows)
    for n in range(len(rows)):
        for a in range(height):
            factor = left[np.uint64(n * height + a)]
            first = (rows[n] * height + a) * width
            for b in range(width):
                sums[np.uint64(first + b)] += factor * right[np.uint64(n * width + b)]


def spread(rows: np.ndarray, values: np.ndarray, sums: np.ndarray) -> None:
    """Sum the columns from `FIRST_VALUE` up to `MOMENTS`. An unset first value is NaN."""
    channels = len(values) // len(rows)
    for n in range(len(rows)):
        for channel in range(channels):
            value = values[np.uint64(n * channels + channel)]
            entry = (rows[n] * channels + channel) * MOMENTS
            if np.isnan(sums[np.uint64(entry + FIRST_VALUE)]):
                sums[np.uint64(entry + FIRST_VALUE)] = value
            difference = value - sums[np.uint64(entry + FIRST_VALUE)]
            sums[np.uint64(entry + DIFFERENCES)] += difference
            sums[np.uint64(entry + SQUARED_DIFFERENCES)] += difference * difference


def extremes(
    rows: np.ndarray,
    values: np.ndarray,
    best: np.ndarray,
    indices: np.ndarray,
    start: int,
    is_maximum: int,
) -> None:
    """Keep the first minimum or maximum, or the first NaN, and its flat index.

    The block begins at the flat index `start`, and `indices` begins as `UNSEEN`.
    """
    channels = len(values) // len(rows)
    for n in range(len(rows)):
        for channel in range(channels):
            value = values[np.uint64(n * channels + channel)]
            entry = np.uint64(rows[n] * channels + channel)
            old = best[entry]
            is_no_better = value <= old if is_maximum else value >= old
            if indices[entry] == UNSEEN or (not is_no_better and old == old):
                best[entry] = value
                indices[entry] = start + n


def locate(shape: np.ndarray, start: int, positions: np.ndarray) -> None:
    """Write the positions of consecutive pixels, of which the first has the flat index `start`."""
    rank = len(shape)
    stride = 1
    for axis in range(rank - 1, -1, -1):
        length = shape[axis]
        index = start // stride % length
        until_step = stride - start % stride
        for n in range(len(positions) // rank):
            positions[np.uint64(n * rank + axis)] = index
            until_step -= 1
            if until_step == 0:
                until_step = stride
                index = index + 1 if index + 1 < length else 0
        stride *= length


def bounds(rows: np.ndarray, positions: np.ndarray, low: np.ndarray, high: np.ndarray) -> None:
    rank = len(positions) // len(rows)
    for n in range(len(rows)):
        for axis in range(rank):
            index = positions[np.uint64(n * rank + axis)]
            entry = np.uint64(rows[n] * rank + axis)
            low[entry] = min(low[entry], index)
            high[entry] = max(high[entry], index)
