"""The kernels of `gpumorph.backend.cpu.measure.table`, which explains them.

`find_runs` costs one comparison of vectors for each vector of labels. The cost of `shapes` follows
the number of runs, and that of `values` and `perimeters` the number of pixels in the runs.

A `shape` is that of one frame. Flat indices go on from each frame of a batch to the next.
"""

import numpy as np

from gpumorph.backend.cpu.kernels import jit
from gpumorph.backend.cpu.kernels.bits import trailing_zeros, unequal
from gpumorph.backend.cpu.kernels.constants import LABEL, LENGTH, ROW, RUN, START
from gpumorph.backend.cpu.kernels.lanes import lanes, load, load_within
from gpumorph.backend.cpu.kernels.measure.constants import (
    DIFFERENCES,
    FIRST_VALUE,
    HASH_FACTOR,
    MOMENTS,
    OWN_FRAME,
    OWN_LABEL,
    OWN_SIZE,
    POSITIONS,
    SQUARED_DIFFERENCES,
)

_NO_ROW_START = -(2**62)  # so far from every pixel that `_locate` works the position out anew

_HASH_SHIFT = 40  # the lower bits of a hash, which are not used

# What a neighbour on the rim adds to a pixel's index in `RIM_LENGTHS` of `backend.shared.tables`.
_SHARES_A_SIDE = 2
_SHARES_A_CORNER = 10


def find_runs(
    labels: np.ndarray, runs: np.ndarray, row_length: int, start: int, end: int, zeros: int
) -> tuple[int, int]:
    """List in `runs` the runs between the flat indices `start` and `end`, while there is room.

    Runs of 0 are listed only with `zeros`. Return the number of runs, and where the next starts.
    """
    filled = 0  # elements of `runs`
    n = lanes(labels)
    while start < end:
        at = start + 1
        stop = min(start - start % row_length + row_length, end)
        while start < stop:
            # A bit of `edges` is set for each pixel that differs from the one before.
            if at + n <= len(labels):
                edges = unequal(load(labels, at - 1), load(labels, at))
            else:
                edges = unequal(load_within(labels, at - 1), load_within(labels, at))
            if stop - at < n:  # The end of the row is the last edge.
                last_edge = 1 << (stop - at)
                edges = (edges & (last_edge - 1)) | last_edge

            while edges:
                edge = at + trailing_zeros(edges)
                label = labels[np.uint64(start)]
                if filled == len(runs):
                    return filled // RUN, start
                run = runs[filled : filled + RUN]
                run[START] = start
                run[LENGTH] = edge - start
                run[LABEL] = label
                # The next run overwrites an unwanted one, which spares a branch.
                is_wanted = (label != 0) | (zeros != 0)
                filled += RUN * is_wanted
                start = edge
                edges &= edges - 1
            at += n
    return filled // RUN, end


@jit.helper
def _locate(shape: np.ndarray, position: np.ndarray, at: int, row_start: int) -> int:
    """Write the position of the flat index `at`, and return the flat index of its row's start.

    `row_start` is the previous call's result. Within the same row, no division is needed.
    """
    jit.inline()
    last = len(shape) - 1
    if not 0 <= at - row_start < shape[last]:
        rest = at // shape[last]
        row_start = rest * shape[last]
        for axis in range(last - 1, -1, -1):
            rest, position[axis] = rest // shape[axis], rest % shape[axis]
    position[last] = at - row_start
    return row_start


def shapes(
    runs: np.ndarray,
    shape: np.ndarray,
    hashed: np.ndarray,
    integers: np.ndarray,
    moments: np.ndarray,
    order: int,
) -> int:
    """Give each label of each frame a row, and sum its moments up to `order`. Count the rows.

    Rows are numbered in the order of the labels' first runs, and each run is told its `ROW`.

    hashed: a hash table of zeros, whose size is a power of two, and then room for two positions.
        A used slot holds a label's row plus 1.
    integers: for each row, the label, its frame, its size, its lowest and highest indices and its
        first pixel.
    moments: for each row, the centre and then the scatter matrix.
    """
    rank = len(shape)
    count = 0
    integer_columns = POSITIONS + 3 * rank
    moment_columns = rank + rank * rank
    # Where the three positions start in a row of `integers`
    low = POSITIONS
    high = POSITIONS + rank
    origin = POSITIONS + 2 * rank

    slot_mask = len(hashed) - 2 * rank - 1
    position = hashed[slot_mask + 1 :]
    twice_offset = hashed[slot_mask + 1 + rank :]

    frame_size = 1
    for a in range(rank):
        frame_size *= shape[a]
    frame = -1
    # Slots that hold the rows of earlier frames count as empty, which spares clearing them.
    earlier_rows = 0

    row_start = _NO_ROW_START
    for n in range(0, len(runs), RUN):
        run = runs[n : n + RUN]
        row_start = _locate(shape, position, run[START], row_start)
        length = run[LENGTH]
        if run[START] >= (frame + 1) * frame_size:
            frame = run[START] // frame_size
            earlier_rows = count

        # Find the label's row by linear probing.
        product = np.uint64(run[LABEL]) * np.uint64(HASH_FACTOR)
        slot = np.int64(product >> np.uint64(_HASH_SHIFT)) & slot_mask
        while hashed[slot] > earlier_rows and (
            integers[(hashed[slot] - 1) * integer_columns + OWN_LABEL] != run[LABEL]
        ):
            slot = (slot + 1) & slot_mask
        is_new = hashed[slot] <= earlier_rows
        if is_new:
            count += 1
            hashed[slot] = count
        row = hashed[slot] - 1
        run[ROW] = row

        own = integers[row * integer_columns : (row + 1) * integer_columns]
        sums = moments[row * moment_columns : (row + 1) * moment_columns]
        if is_new:
            own[OWN_LABEL] = run[LABEL]
            own[OWN_FRAME] = frame
            own[OWN_SIZE] = 0
            for a in range(rank):
                own[low + a] = own[high + a] = own[origin + a] = position[a]
            for a in range(moment_columns):
                sums[a] = 0

        # Moments are taken about the label's first pixel, which keeps the sums small. The offset
        # of the run's middle is doubled, so that it is an integer.
        own[OWN_SIZE] += length
        for a in range(rank):
            extent = length - 1 if a == rank - 1 else 0
            own[low + a] = min(own[low + a], position[a])
            own[high + a] = max(own[high + a], position[a] + extent)
            twice_offset[a] = 2 * (position[a] - own[origin + a]) + extent
            sums[a] += 0.5 * length * twice_offset[a]
        if order > 1:
            for a in range(rank):
                for b in range(rank):
                    sums[rank + a * rank + b] += 0.25 * length * twice_offset[a] * twice_offset[b]
            # The run has a scatter of its own about its middle, along the last axis.
            sums[moment_columns - 1] += (length - 1.0) * length * (length + 1.0) / 12

    # Turn the sums about the first pixel into the scatter about the centre, and the centre.
    for row in range(count):
        own = integers[row * integer_columns : (row + 1) * integer_columns]
        sums = moments[row * moment_columns : (row + 1) * moment_columns]
        for a in range(rank):
            for b in range(rank):
                sums[rank + a * rank + b] -= sums[a] * sums[b] / own[OWN_SIZE]
        for a in range(rank):
            sums[a] = (sums[a] + float(own[OWN_SIZE]) * own[origin + a]) / own[OWN_SIZE]
    return count


def values(
    runs: np.ndarray,
    shape: np.ndarray,
    image: np.ndarray,
    channels: int,
    sums: np.ndarray,
    extremes: np.ndarray,
    indices: np.ndarray,
    moments: np.ndarray,
    position: np.ndarray,
    skips_moments: int,
) -> None:
    """Measure `image`, whose channels come last, under runs to which `shapes` has given rows.

    These results have an entry for each row and channel:

    sums: the sum of the values.
    extremes: the minimum and the maximum. Both are NaN if any value is.
    indices: the flat indices at which those two first occur.
    moments: the columns from `FIRST_VALUE` to `MOMENTS`, which are not summed with `skips_moments`.

    `position` is room for one position.
    """
    rank = len(shape)
    rows_seen = 0  # Rows are numbered by their first runs, so the next new row has this number.
    row_start = _NO_ROW_START
    for n in range(0, len(runs), RUN):
        start = runs[n + START]
        length = runs[n + LENGTH]
        row = runs[n + ROW]
        row_start = _locate(shape, position, start, row_start)

        for channel in range(channels):
            entry = row * channels + channel
            pixels = image[start * channels + channel :]
            own = moments[entry * (MOMENTS + rank) : (entry + 1) * (MOMENTS + rank)]
            if row == rows_seen:
                extremes[2 * entry] = extremes[2 * entry + 1] = pixels[0]
                indices[2 * entry] = indices[2 * entry + 1] = start
                for a in range(MOMENTS + rank):
                    own[a] = 0
                own[FIRST_VALUE] = pixels[0]
                sums[entry] = 0

            low = high = pixels[0]
            total = sums.dtype.type(0)
            has_nan = False
            for x in range(length):
                value = pixels[np.uint64(x * channels)]
                total = total + value
                has_nan |= value != value
                low = value if value < low else low
                high = value if value > high else high
            sums[entry] += total

            # The run is searched for the position only if it has a new extreme. A NaN stays.
            for side, value in ((2 * entry, low), (2 * entry + 1, high)):
                old = extremes[side]
                is_maximum = side & 1
                if old == old and (has_nan or (value > old if is_maximum else value < old)):
                    x = 0
                    while _is_other(pixels[x * channels], value, has_nan):
                        x += 1
                    extremes[side] = pixels[x * channels]
                    indices[side] = start + x

            if not skips_moments:
                _add_moments(pixels, length, channels, own, float(total), position)
        rows_seen += row == rows_seen


@jit.helper
def _is_other(value: float, wanted: float, wants_nan: bool) -> bool:
    """Tell whether a value is not the one that is looked for."""
    jit.inline()
    if wants_nan:
        return value == value
    return value != wanted


@jit.helper
def _add_moments(
    pixels: np.ndarray,
    length: int,
    channels: int,
    own: np.ndarray,
    total: float,
    position: np.ndarray,
) -> None:
    """Add a run that starts at `position`, and whose values sum to `total`, to its label's row."""
    jit.inline()
    first = own[FIRST_VALUE]
    differences = 0.0
    squares = 0.0
    moment_in_run = 0.0
    for x in range(length):
        value = np.float64(pixels[np.uint64(x * channels)])
        differences += value - first
        squares += (value - first) ** 2
        moment_in_run += value * x

    own[DIFFERENCES] += differences
    own[SQUARED_DIFFERENCES] += squares
    for a in range(len(own) - MOMENTS):
        own[MOMENTS + a] += total * position[a]
    own[len(own) - 1] += moment_in_run


@jit.helper
def _has_label(labels: np.ndarray, width: int, y: int, x: int, label: int) -> bool:
    """Tell whether a pixel lies within the plane and has this label."""
    jit.inline()
    at = y * width + x
    return 0 <= x < width and 0 <= at < len(labels) and labels[np.uint64(at)] == label


@jit.helper
def _is_rim(labels: np.ndarray, width: int, y: int, x: int, label: int) -> bool:
    """Tell whether a pixel has this label, and shares a side with a pixel that has not."""
    jit.inline()
    return _has_label(labels, width, y, x, label) and not (
        _has_label(labels, width, y - 1, x, label)
        and _has_label(labels, width, y + 1, x, label)
        and _has_label(labels, width, y, x - 1, label)
        and _has_label(labels, width, y, x + 1, label)
    )


def perimeters(
    runs: np.ndarray,
    planes: np.ndarray,
    shape: np.ndarray,
    margin: int,
    rim_lengths: np.ndarray,
    sums: np.ndarray,
) -> None:
    """Add to `sums`, for each label's row, the lengths of the rim pixels in the runs of a plane.

    The runs index frames of this `shape`, and `planes` has those frames with a `margin` round
    each. `rim_lengths` has a pixel's length for each code of its neighbours on the rim.
    """
    height = shape[0]
    row_length = shape[1]
    width = row_length + 2 * margin
    plane_size = (height + 2 * margin) * width
    for n in range(0, len(runs), RUN):
        line = runs[n + START] // row_length
        frame = line // height if line >= height else 0  # Without a batch, this spares a division.
        labels = planes[frame * plane_size : (frame + 1) * plane_size]
        y = line - frame * height + margin
        first = runs[n + START] % row_length + margin
        label = runs[n + LABEL]
        last = first + runs[n + LENGTH] - 1
        total = 0.0
        is_outer_row = y == 0 or (y + 1) * width == len(labels)

        for x in range(first, last + 1):
            if first < x < last and not is_outer_row:
                # Within a run, only the pixels above and below can have another label.
                at = np.uint64(y * width + x)
                stride = np.uint64(width)
                if labels[at - stride] == label and labels[at + stride] == label:
                    continue
            elif not _is_rim(labels, width, y, x, label):
                continue

            code = 0
            for dy in range(-1, 2):
                for dx in range(-1, 2):
                    if (dy or dx) and _is_rim(labels, width, y + dy, x + dx, label):
                        code += _SHARES_A_CORNER if dy and dx else _SHARES_A_SIDE
            total += rim_lengths[code]
        sums[runs[n + ROW]] += total
