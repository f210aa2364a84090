"""The kernel of `gpumorph.backend.cpu.gradients.tilted`.

A vector of pixels costs one subtraction and a few comparisons for each cell of the window. The
lowest value wins, so a dilation negates its pixels.

The comparisons never meet a NaN. One that wins is replaced by -inf, and one that loses by inf, and
its rank then sets it apart from a true infinity. An ignored pixel is inf with the highest rank.
"""

from typing import NamedTuple

import numpy as np

from gpumorph.backend.cpu.kernels import jit
from gpumorph.backend.cpu.kernels.arithmetic import (
    Codec,
    add,
    add_floats,
    both,
    choose,
    encode,
    higher,
    lower,
    ramp,
    subtract_floats,
)
from gpumorph.backend.cpu.kernels.gradients.constants import (
    BEST_KEYS,
    BEST_RANKS,
    BEST_SLOTS,
    NAN_DISTANCE,
    READ_PIXELS,
    READ_RANKS,
)
from gpumorph.backend.cpu.kernels.lanes import (
    Vector,
    claim,
    lanes,
    load,
    load_within,
    lowest_key,
    neutral,
    splat,
    store,
)

# The columns of `axes`, and their number.
_LENGTH, _WINDOW_LENGTH, _READS_START, _AXIS = range(4)
_INDEX_BITS = NAN_DISTANCE - 1  # of a rank


class _Tile(NamedTuple):
    """A rectangle in the last two axes of an image."""

    top: int
    left: int
    height: int
    width: int


@jit.helper
def _plane_start(reads: np.ndarray, axes: np.ndarray, plane: int, window_plane: int) -> int:
    """Return the flat index of the plane that a plane of the window reads, or -1 outside."""
    start = 0
    for at in range(len(axes) - _AXIS, -1, -_AXIS):
        length = axes[at + _LENGTH]
        window_length = axes[at + _WINDOW_LENGTH]
        reads_start = axes[at + _READS_START]
        part = reads[reads_start + plane % length + window_plane % window_length]
        if part < 0:
            return -1
        start += part
        plane //= length
        window_plane //= window_length
    return start


@jit.helper
def _without_nan(
    values: Vector, ranks: Vector, scratch: np.ndarray, job: np.record
) -> tuple[Vector, Vector]:
    """Return values and their ranks, with the stand-in for each NaN."""
    jit.inline()
    never = neutral(scratch)
    infinity = splat(scratch, job.infinity)
    magnitudes = higher(both(values, never), infinity)  # Only a NaN's is above infinity's.
    nan_ranks = add(both(ranks, splat(scratch, _INDEX_BITS)), splat(scratch, job.nan_distance))
    new_values = choose(magnitudes, infinity, values, splat(scratch, job.nan_value))
    new_ranks = choose(magnitudes, infinity, ranks, nan_ranks)
    return choose(ranks, never, infinity, new_values), choose(ranks, never, never, new_ranks)


@jit.helper
def _read(
    image: np.ndarray,
    plane_start: int,
    tile: _Tile,
    reads: np.ndarray,
    scratch: np.ndarray,
    job: np.record,
) -> None:
    """Fill the scratch memory with the pixels of one plane that a tile's windows read."""
    jit.compact()
    pixels = scratch[READ_PIXELS * job.room :]
    ranks = scratch[READ_RANKS * job.room :]
    outside_rank = len(image) if job.is_constant else ~lowest_key(scratch)
    height = tile.height + job.window_height - 1
    width = tile.width + job.window_width - 1
    row_starts = reads[job.row_reads + tile.top :]
    columns = reads[job.column_reads + tile.left :]

    # The columns that lie within the image are consecutive, and are copied by vectors.
    first_column = tile.left + job.window_left
    inner_start = min(max(-first_column, 0), width)
    inner_end = min(max(job.width - first_column, inner_start), width)

    for y in range(height):
        at = y * job.pitch
        start = plane_start + row_starts[y]
        if plane_start < 0 or row_starts[y] < 0:
            for x in range(0, width, lanes(scratch)):
                store(pixels, at + x, splat(scratch, job.cval))
                store(ranks, at + x, splat(scratch, outside_rank))
            continue

        for x in range(inner_start, inner_end, lanes(scratch)):
            index = start + first_column + x
            fits = index + lanes(scratch) <= len(image)
            store(pixels, at + x, load(image, index) if fits else load_within(image, index))
            store(ranks, at + x, add(ramp(scratch), splat(scratch, index)))
        for border_start, border_end in ((0, inner_start), (inner_end, width)):
            for x in range(border_start, border_end):
                column = columns[np.uint64(x)]
                is_read = column >= 0
                pixels[np.uint64(at + x)] = (
                    image[np.uint64(start + column)] if is_read else job.cval
                )
                ranks[np.uint64(at + x)] = start + column if is_read else outside_rank

    # Both ways turn -0.0 into 0.0. No difference is then -0.0, so equal values have equal keys.
    zero = splat(scratch, 0)
    for at in range(0, height * job.pitch, lanes(scratch)):
        values = load(pixels, at)
        values = subtract_floats(zero, values) if job.is_negated else add_floats(zero, values)
        values, new_ranks = _without_nan(values, load(ranks, at), scratch, job)
        store(pixels, at, values)
        store(ranks, at, new_ranks)


@jit.helper
def _offer(
    scratch: np.ndarray,
    at: int,
    cells: np.ndarray,
    offsets: np.ndarray,
    heights: np.ndarray,
    job: np.record,
) -> None:
    """Offer each cell of one plane of the window to the vector of pixels that starts at `at`.

    A candidate wins if its value is lower, or is as low and has a lower rank.
    """
    jit.inline()
    room = job.room
    never = neutral(scratch)
    magnitude_bits = ~lowest_key(scratch)
    codec = Codec(magnitude_bits, 0, 0)
    best_key = load(scratch, BEST_KEYS * room + at)
    best_rank = load(scratch, BEST_RANKS * room + at)
    best_slot = load(scratch, BEST_SLOTS * room + at)

    for cell in range(len(cells)):
        slot = np.int64(cells[cell])
        if slot < 0:
            continue
        height = heights[np.uint64(slot)]
        pixels = load(scratch, READ_PIXELS * room + at + offsets[cell])
        rank = load(scratch, READ_RANKS * room + at + offsets[cell])
        value = subtract_floats(pixels, splat(scratch, height))
        if height & magnitude_bits >= job.infinity:  # Only such a height can make a new NaN.
            if height == job.absent:
                continue
            value, rank = _without_nan(value, rank, scratch, job)

        # Each cell waits for the last one's minimum, and that of integers is ready the soonest.
        key = encode(value, codec)
        least_key = lower(key, best_key)
        # Of the old winner and the candidate, those with the least key compete by their ranks.
        old_rank = choose(best_key, least_key, best_rank, never)
        best_key = least_key
        best_rank = lower(old_rank, choose(key, least_key, rank, never))
        best_slot = choose(best_rank, old_rank, best_slot, splat(scratch, slot))

    store(scratch, BEST_KEYS * room + at, best_key)
    store(scratch, BEST_RANKS * room + at, best_rank)
    store(scratch, BEST_SLOTS * room + at, best_slot)


@jit.helper
def _write(
    scratch: np.ndarray,
    tile: _Tile,
    plane_start: int,
    winners: np.ndarray,
    slots: np.ndarray,
    job: np.record,
) -> None:
    """Write a tile's results into the plane that starts at a flat index of the whole batch."""
    size = np.int32(job.size)
    copy_mask = np.int32(job.copy_mask)
    copy_length = np.int32(job.count + 1)
    for y in range(tile.height):
        first = plane_start + (tile.top + y) * job.width + tile.left
        best_ranks = scratch[BEST_RANKS * job.room + y * job.pitch :]
        row_winners = winners[first : first + tile.width]
        for x in range(len(row_winners)):
            row_winners[x] = min(np.int32(best_ranks[x] & _INDEX_BITS), size)

        best_slots = scratch[BEST_SLOTS * job.room + y * job.pitch :]
        row_slots = slots[first : first + tile.width]
        for x in range(len(row_slots)):
            row_slots[x] = best_slots[x] + np.int32((first + x) & copy_mask) * copy_length


def tiles(
    images: np.ndarray,
    heights: np.ndarray,
    cells: np.ndarray,
    offsets: np.ndarray,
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
    """Find each pixel's winner, and the slot of the winning height. An item is a tile.

    heights: one or more sets, which the images of the batch take in turn.
    cells: for each cell of the window in C order, the slot of its height, or -1.
    offsets: for each cell of a plane of the window, its place in the scratch memory.
    reads: the tables of `Tilted.reads` for the axes of one image, one after the other.
    axes: for each of those axes but the last two, the lengths of the image and the window, and the
        start of the axis's table in `reads`.
    winners: flat indices within each image. The image's size stands for the outside, and for no
        winner.
    slots: indices into copies of the heights. Each copy ends in one more slot, for no winner. An
        empty array takes none.
    """
    job = jobs[0]
    room = job.room
    pitch = job.pitch
    across = (job.width + job.tile_width - 1) // job.tile_width
    down = (job.height + job.tile_height - 1) // job.tile_height
    planes = job.size // (job.height * job.width)  # in one image

    for _ in range(most):
        item = claim(counter)
        if item >= items:
            return
        plane, place = divmod(item, across * down)
        top = place // across * job.tile_height
        left = place % across * job.tile_width
        tile = _Tile(
            top, left, min(job.tile_height, job.height - top), min(job.tile_width, job.width - left)
        )
        number = plane // planes  # of the image
        image = images[number * job.size : (number + 1) * job.size]
        own_heights = heights[number * job.count % len(heights) :]

        end = tile.height * pitch
        for at in range(0, end + lanes(scratch), lanes(scratch)):
            store(scratch, BEST_KEYS * room + at, neutral(scratch))
            store(scratch, BEST_RANKS * room + at, neutral(scratch))
            store(scratch, BEST_SLOTS * room + at, splat(scratch, job.count))

        for window_plane in range(len(cells) // len(offsets)):
            start = _plane_start(reads, axes, plane % planes, window_plane)
            _read(image, start, tile, reads, scratch, job)
            plane_cells = cells[window_plane * len(offsets) : (window_plane + 1) * len(offsets)]
            at = 0
            row_start = 0
            while at < end:
                _offer(scratch, at, plane_cells, offsets, own_heights, job)
                # A vector may run on into later rows, but none starts in the gap between two.
                at += lanes(scratch)
                while at >= row_start + tile.width:
                    row_start += pitch
                at = max(at, row_start)

        _write(scratch, tile, plane * job.height * job.width, winners, slots, job)
