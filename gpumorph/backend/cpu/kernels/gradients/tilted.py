"""The kernel of `gpumorph.backend.cpu.gradients.tilted`."""

from typing import Any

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
from gpumorph.backend.cpu.kernels.lanes import claim, lanes, load, lowest_key, neutral, splat, store


@jit.helper
def _row_start(reads: np.ndarray, axes: np.ndarray, row: int, window_row: int) -> int:
    """Return the index at which a row of the window starts to read, or -1 outside."""
    start = 0
    for at in range(len(axes) - 3, -1, -3):
        length = axes[at]
        size = axes[at + 1]
        table = axes[at + 2]
        part = reads[table + row % length + window_row % size]
        if part < 0:
            return -1
        start = start + part
        row = row // length
        window_row = window_row // size
    return start


@jit.helper
def _offer(scratch: np.ndarray, x: int, cells: np.ndarray, heights: np.ndarray, job: Any) -> None:
    """Let each cell of a row win a vector of pixels where it is lower, or as low and earlier."""
    jit.inline()
    room = job.room
    never = neutral(scratch)
    codec = codec_of(job, 0)
    best = load(scratch, x)
    winner = load(scratch, room + x)
    slot = load(scratch, 2 * room + x)
    for cell in range(len(cells)):
        own = np.int64(cells[cell])
        if own < 0 or heights[np.uint64(own)] == job.absent:
            continue
        pixels = load(scratch, 3 * room + x + cell)
        index = load(scratch, 4 * room + x + cell)
        # Adding 0.0 makes -0.0 the same, and the two bounds do that for all NaNs.
        value = subtract_floats(pixels, splat(scratch, heights[np.uint64(own)]))
        key = encode(add_floats(value, splat(scratch, 0)), codec)
        key = lower(higher(key, splat(scratch, job.least)), splat(scratch, job.most))
        least = lower(best, choose(index, never, never, key))
        old = choose(best, least, winner, never)
        best = least
        winner = lower(old, choose(key, least, index, never))
        slot = choose(winner, old, slot, splat(scratch, own))
    store(scratch, x, best)
    store(scratch, room + x, winner)
    store(scratch, 2 * room + x, slot)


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
    """`scratch` has the best keys, their indices and slots, and a row's pixels and indices."""
    job = jobs[0]
    size = len(image)
    never = ~lowest_key(scratch)
    length = job.length
    wide = job.wide
    piece = job.piece
    room = job.room
    pieces = (length + piece - 1) // piece
    outside = size if job.is_constant else never
    pixels = scratch[3 * room :]
    indices = scratch[4 * room :]
    for _ in range(most):
        item = claim(counter)
        if item >= items:
            return
        row = item // pieces
        left = item % pieces * piece
        first = row * length + left
        count = min(piece, length - left)
        for x in range(0, count, lanes(scratch)):
            store(scratch, x, neutral(scratch))
            store(scratch, room + x, neutral(scratch))
            store(scratch, 2 * room + x, splat(scratch, len(heights)))
        along = reads[job.last + left : job.last + left + count + wide - 1]
        for window_row in range(len(cells) // wide):
            start = _row_start(reads, axes, row, window_row)
            flip = job.sign
            cval = job.cval
            for x in range(len(along)):
                is_inside = start >= 0 and along[x] >= 0
                indices[x] = start + along[x] if is_inside else outside
                pixels[x] = flip ^ (image[np.uint64(start + along[x])] if is_inside else cval)
            for x in range(0, count, lanes(scratch)):
                _offer(scratch, x, cells[window_row * wide : (window_row + 1) * wide], heights, job)
        found = winners[first : first + count]
        taken = slots[first : first + count]
        for x in range(count):
            found[x] = min(scratch[np.uint64(room + x)], size)
            copy = (first + x) & job.copy_mask
            taken[x] = scratch[np.uint64(2 * room + x)] + copy * (len(heights) + 1)
