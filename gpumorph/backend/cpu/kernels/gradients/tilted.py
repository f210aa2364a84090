"""The kernel of `gpumorph.backend.cpu.gradients.tilted`.

A vector of pixels costs one subtraction and a few comparisons for each cell of the window.
"""

import numpy as np

from gpumorph.backend.cpu.kernels import jit
from gpumorph.backend.cpu.kernels.arithmetic import (
    add_floats,
    choose,
    codec_of,
    encode,
    higher,
    lower,
    subtract_floats,
)
from gpumorph.backend.cpu.kernels.gradients.constants import (
    BEST_INDICES,
    BEST_KEYS,
    BEST_SLOTS,
    READ_INDICES,
    READ_PIXELS,
)
from gpumorph.backend.cpu.kernels.lanes import claim, lanes, load, lowest_key, neutral, splat, store

# The columns of `axes`, and their number.
_LENGTH, _WINDOW_LENGTH, _READS_START, _AXIS = range(4)


@jit.helper
def _row_start(reads: np.ndarray, axes: np.ndarray, row: int, window_row: int) -> int:
    """Return the flat index of the image's row that a row of the window reads, or -1 outside."""
    start = 0
    for at in range(len(axes) - _AXIS, -1, -_AXIS):
        length = axes[at + _LENGTH]
        window_length = axes[at + _WINDOW_LENGTH]
        reads_start = axes[at + _READS_START]
        part = reads[reads_start + row % length + window_row % window_length]
        if part < 0:
            return -1
        start += part
        row //= length
        window_row //= window_length
    return start


@jit.helper
def _offer(
    scratch: np.ndarray, x: int, cells: np.ndarray, heights: np.ndarray, job: np.record
) -> None:
    """Offer each cell of one row of the window to the vector of pixels at `x`.

    A candidate wins if its key is lower, or is as low and has a lower index.
    """
    jit.inline()
    room = job.room
    never = neutral(scratch)  # As an index, this stands for an ignored pixel.
    codec = codec_of(job, 0)
    best_key = load(scratch, BEST_KEYS * room + x)
    best_index = load(scratch, BEST_INDICES * room + x)
    best_slot = load(scratch, BEST_SLOTS * room + x)

    for cell in range(len(cells)):
        slot = np.int64(cells[cell])
        if slot < 0 or heights[np.uint64(slot)] == job.absent:
            continue
        pixels = load(scratch, READ_PIXELS * room + x + cell)
        index = load(scratch, READ_INDICES * room + x + cell)

        # Adding 0.0 gives -0.0 the key of 0.0, and clamping gives all NaNs one key.
        value = subtract_floats(pixels, splat(scratch, heights[np.uint64(slot)]))
        key = encode(add_floats(value, splat(scratch, 0)), codec)
        key = lower(higher(key, splat(scratch, job.least_key)), splat(scratch, job.greatest_key))

        # Of the old winner and the candidate, those with the least key compete by their indices.
        least_key = lower(best_key, choose(index, never, never, key))
        old_index = choose(best_key, least_key, best_index, never)
        best_key = least_key
        best_index = lower(old_index, choose(key, least_key, index, never))
        best_slot = choose(best_index, old_index, best_slot, splat(scratch, slot))

    store(scratch, BEST_KEYS * room + x, best_key)
    store(scratch, BEST_INDICES * room + x, best_index)
    store(scratch, BEST_SLOTS * room + x, best_slot)


def rows(
    image: np.ndarray,
    heights: np.ndarray,
    cells: np.ndarray,
    reads: np.ndarray,
    axes: np.ndarray,
    winners: np.ndarray,
    slots: np.ndarray,
    jobs: np.ndarray,
    scratch: np.ndarray,
    counter: np.ndarray,
    items: int,
    most: int,
) -> None:
    """Find each pixel's winner, and the slot of the winning height. An item is a piece of a row.

    cells: for each cell of the window in C order, the slot of its height, or -1.
    reads: the tables of `Tilted.reads`, one after the other.
    axes: for each axis but the last, the lengths of the image and the window, and the start of the
        axis's table in `reads`.
    winners: flat indices. The image's size stands for the outside, and for no winner.
    slots: indices into copies of the heights. Each copy ends in one more slot, for no winner.
    """
    job = jobs[0]
    size = len(image)
    never = ~lowest_key(scratch)
    length = job.length
    window_width = job.window_width
    piece = job.piece
    room = job.room
    pieces = (length + piece - 1) // piece
    outside_index = size if job.is_constant else never
    pixels = scratch[READ_PIXELS * room :]
    indices = scratch[READ_INDICES * room :]

    for _ in range(most):
        item = claim(counter)
        if item >= items:
            return
        row = item // pieces
        left = item % pieces * piece
        first = row * length + left
        count = min(piece, length - left)

        for x in range(0, count, lanes(scratch)):
            store(scratch, BEST_KEYS * room + x, neutral(scratch))
            store(scratch, BEST_INDICES * room + x, neutral(scratch))
            store(scratch, BEST_SLOTS * room + x, splat(scratch, len(heights)))

        first_read = job.last_reads + left
        columns = reads[first_read : first_read + count + window_width - 1]
        for window_row in range(len(cells) // window_width):
            start = _row_start(reads, axes, row, window_row)
            flip = job.sign_bit
            cval = job.cval
            for x in range(len(columns)):
                is_inside = start >= 0 and columns[x] >= 0
                indices[x] = start + columns[x] if is_inside else outside_index
                pixels[x] = flip ^ (image[np.uint64(start + columns[x])] if is_inside else cval)
            for x in range(0, count, lanes(scratch)):
                row_cells = cells[window_row * window_width : (window_row + 1) * window_width]
                _offer(scratch, x, row_cells, heights, job)

        piece_winners = winners[first : first + count]
        piece_slots = slots[first : first + count]
        for x in range(count):
            piece_winners[x] = min(scratch[np.uint64(BEST_INDICES * room + x)], size)
            copy = (first + x) & job.copy_mask
            piece_slots[x] = scratch[np.uint64(BEST_SLOTS * room + x)] + copy * (len(heights) + 1)
