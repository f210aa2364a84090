"""The kernels of `gpumorph.backend.cpu.measure.table`, which explains them."""

from typing import Any

import numpy as np

from gpumorph.backend.cpu.kernels import jit
from gpumorph.backend.cpu.kernels.bits import trailing_zeros, unequal
from gpumorph.backend.cpu.kernels.constants import LABEL, LENGTH, ROW, RUN, START
from gpumorph.backend.cpu.kernels.lanes import lanes, load, load_within


def find_runs(
    labels: np.ndarray, runs: np.ndarray, length: int, start: int, end: int, zeros: int
) -> tuple[int, int]:
    """List runs from a pixel on while there is room. Return how many, and where the next starts."""
    count = 0
    n = lanes(labels)
    while start < end:
        at = start + 1
        stop = min(start - start % length + length, end)
        while start < stop:
            if at + n <= len(labels):
                edges = unequal(load(labels, at - 1), load(labels, at))
            else:
                edges = unequal(load_within(labels, at - 1), load_within(labels, at))
            if stop - at < n:
                edges = edges & ((1 << (stop - at)) - 1) | 1 << (stop - at)
            while edges:
                edge = at + trailing_zeros(edges)
                label = labels[np.uint64(start)]
                if count == len(runs):
                    return count // RUN, start
                run = runs[count : count + RUN]
                run[START] = start
                run[LENGTH] = edge - start
                run[LABEL] = label
                count += RUN * ((label != 0) | (zeros != 0))
                start = edge
                edges = edges & (edges - 1)
            at += n
    return count // RUN, end


@jit.helper
def _place(shape: np.ndarray, place: np.ndarray, at: int, row_start: int) -> int:
    """Write a pixel's position, and return where its row starts. The last one's is a guess."""
    jit.inline()
    last = len(shape) - 1
    if not 0 <= at - row_start < shape[last]:
        rest = at // shape[last]
        row_start = rest * shape[last]
        for axis in range(last - 1, -1, -1):
            rest, place[axis] = rest // shape[axis], rest % shape[axis]
    place[last] = at - row_start
    return row_start


def shapes(
    runs: np.ndarray,
    shape: np.ndarray,
    hashed: np.ndarray,
    whole: np.ndarray,
    real: np.ndarray,
    order: int,
) -> int:
    """Give each label a row, and sum its moments up to an order. Return the number of rows.

    A row of `whole` has the label, the size, the low and high ends and the first position. One of
    `real` has the centre, and then the scatter. `hashed` ends in room for two positions.
    """
    rank = len(shape)
    count = 0
    ints = 2 + 3 * rank
    reals = rank + rank * rank
    mask = len(hashed) - 2 * rank - 1
    place = hashed[mask + 1 :]
    offset = hashed[mask + 1 + rank :]
    row_start = -(2**62)
    for n in range(0, len(runs), RUN):
        run = runs[n : n + RUN]
        row_start = _place(shape, place, run[START], row_start)
        length = run[LENGTH]
        key = (
            np.int64(np.uint64(run[LABEL]) * np.uint64(0x9E3779B97F4A7C15) >> np.uint64(40)) & mask
        )
        while hashed[key] and whole[(hashed[key] - 1) * ints] != run[LABEL]:
            key = (key + 1) & mask
        is_new = not hashed[key]
        if is_new:
            hashed[key] = count = count + 1
        row = run[ROW] = hashed[key] - 1
        own = whole[row * ints : (row + 1) * ints]
        sums = real[row * reals : (row + 1) * reals]
        if is_new:
            own[0] = run[LABEL]
            own[1] = 0
            for a in range(rank):
                own[2 + a] = own[2 + rank + a] = own[2 + 2 * rank + a] = place[a]
            for a in range(reals):
                sums[a] = 0
        own[1] += length
        # Twice the offset of the run's middle from the first pixel, which keeps the sums small
        for a in range(rank):
            far = length - 1 if a == rank - 1 else 0
            own[2 + a] = min(own[2 + a], place[a])
            own[2 + rank + a] = max(own[2 + rank + a], place[a] + far)
            offset[a] = 2 * (place[a] - own[2 + 2 * rank + a]) + far
            sums[a] += 0.5 * length * offset[a]
        if order > 1:
            for a in range(rank):
                for b in range(rank):
                    sums[rank + a * rank + b] += 0.25 * length * offset[a] * offset[b]
            sums[reals - 1] += (length - 1.0) * length * (length + 1.0) / 12
    for row in range(count):
        own = whole[row * ints : (row + 1) * ints]
        sums = real[row * reals : (row + 1) * reals]
        for a in range(rank):
            for b in range(rank):
                sums[rank + a * rank + b] -= sums[a] * sums[b] / own[1]
        for a in range(rank):
            sums[a] = (sums[a] + float(own[1]) * own[2 + 2 * rank + a]) / own[1]
    return count


def values(
    runs: np.ndarray,
    shape: np.ndarray,
    image: np.ndarray,
    channels: int,
    sums: np.ndarray,
    ends: np.ndarray,
    places: np.ndarray,
    real: np.ndarray,
    place: np.ndarray,
    is_plain: int,
) -> None:
    """For each row and channel: the sum; the two extremes and their flat indices; and in `real` the
    first value, the sums of the differences from it and of their squares, and the moments."""
    rank = len(shape)
    seen = 0
    row_start = -(2**62)
    for n in range(0, len(runs), RUN):
        start = runs[n + START]
        length = runs[n + LENGTH]
        row = runs[n + ROW]
        row_start = _place(shape, place, start, row_start)
        for channel in range(channels):
            cell = row * channels + channel
            pixels = image[start * channels + channel :]
            own = real[cell * (3 + rank) : (cell + 1) * (3 + rank)]
            if row == seen:
                ends[2 * cell] = ends[2 * cell + 1] = pixels[0]
                places[2 * cell] = places[2 * cell + 1] = start
                for a in range(3 + rank):
                    own[a] = 0
                own[0] = pixels[0]
                sums[cell] = 0
            low = high = pixels[0]
            total = sums.dtype.type(0)
            is_nan = False
            for x in range(length):
                value = pixels[np.uint64(x * channels)]
                total = total + value
                is_nan = is_nan | (value != value)
                low, high = value if value < low else low, value if value > high else high
            sums[cell] += total
            for side, value in ((2 * cell, low), (2 * cell + 1, high)):
                old = ends[side]
                if old == old and (is_nan or (value > old if side & 1 else value < old)):
                    x = 0
                    while (
                        (pixels[x * channels] == pixels[x * channels])
                        if is_nan
                        else pixels[x * channels] != value
                    ):
                        x += 1
                    ends[side] = pixels[x * channels]
                    places[side] = start + x
            if not is_plain:
                _spread(pixels, length, channels, own, float(total), place)
        seen += row == seen


@jit.helper
def _spread(pixels: Any, length: int, channels: int, own: Any, total: float, place: Any) -> None:
    jit.inline()
    first = own[0]
    gaps = 0.0
    squares = 0.0
    along = 0.0
    for x in range(length):
        value = np.float64(pixels[np.uint64(x * channels)])
        gaps = gaps + (value - first)
        squares = squares + (value - first) ** 2
        along = along + value * x
    own[1], own[2] = own[1] + gaps, own[2] + squares
    for a in range(len(own) - 3):
        own[3 + a] += total * place[a]
    own[len(own) - 1] += along


@jit.helper
def _holds(labels: np.ndarray, width: int, y: int, x: int, label: int) -> bool:
    jit.inline()
    at = y * width + x
    return 0 <= x < width and 0 <= at < len(labels) and labels[np.uint64(at)] == label


@jit.helper
def _is_rim(labels: np.ndarray, width: int, y: int, x: int, label: int) -> bool:
    jit.inline()
    return _holds(labels, width, y, x, label) and not (
        _holds(labels, width, y - 1, x, label)
        and _holds(labels, width, y + 1, x, label)
        and _holds(labels, width, y, x - 1, label)
        and _holds(labels, width, y, x + 1, label)
    )


def perimeters(
    runs: np.ndarray,
    labels: np.ndarray,
    length: int,
    margin: int,
    lengths: np.ndarray,
    sums: np.ndarray,
) -> None:
    """The labels have a `margin` all round the image that the runs are of."""
    width = length + 2 * margin
    for n in range(0, len(runs), RUN):
        y = runs[n + START] // length + margin
        first = runs[n + START] % length + margin
        label = runs[n + LABEL]
        last = first + runs[n + LENGTH] - 1
        total = 0.0
        is_edge = y == 0 or (y + 1) * width == len(labels)
        for x in range(first, last + 1):
            if first < x < last and not is_edge:
                at = np.uint64(y * width + x)
                if (
                    labels[at - np.uint64(width)] == label
                    and labels[at + np.uint64(width)] == label
                ):
                    continue
            elif not _is_rim(labels, width, y, x, label):
                continue
            code = 0
            for down in range(-1, 2):
                for across in range(-1, 2):
                    if (down or across) and _is_rim(labels, width, y + down, x + across, label):
                        code += 10 if down and across else 2
            total += lengths[code]
        sums[runs[n + ROW]] += total
