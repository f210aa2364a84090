"""The kernel of `gpumorph.backend.cpu.ranks.sliding`, which explains it.

The window slides over a sorted tile with a pivot and a count, as in Weiss's work. A pixel costs the
cells that enter and leave the window, and so in a plane the window's side.
"""

import numpy as np

from gpumorph.backend.cpu.kernels import jit
from gpumorph.backend.cpu.kernels.arithmetic import codec_of, decode
from gpumorph.backend.cpu.kernels.bits import above, bits_set
from gpumorph.backend.cpu.kernels.constants import RADIX_BITS
from gpumorph.backend.cpu.kernels.filters.tiling import tile_span
from gpumorph.backend.cpu.kernels.lanes import BYTES, claim, first_aligned, lanes, load, splat
from gpumorph.backend.cpu.kernels.ranks.abreast import abreast
from gpumorph.backend.cpu.kernels.ranks.constants import COUNTER_BYTES, SORT_BYTES_PER_CELL
from gpumorph.backend.cpu.kernels.ranks.marks import read_marked
from gpumorph.backend.cpu.kernels.ranks.ordering import LOW_HALF, nth_set_bit, sort

_U = np.uint64

_MOST_MOVES = 8  # one for each axis that an image can have
_STATE_WORDS = 2 * _MOST_MOVES


@jit.helper
def _move(
    flags: np.ndarray,
    old_ranks: np.ndarray,
    new_ranks: np.ndarray,
    leaving: np.ndarray,
    entering: np.ndarray,
    pivot: int,
) -> int:
    """Update the flags for one step, and return the change in the count of cells below the pivot.

    `old_ranks` and `new_ranks` are the table of ranks from the window's old and new corner on.
    """
    jit.inline()
    gain = 0
    limit = np.uint32(pivot)
    for n in range(len(leaving)):
        lost = old_ranks[leaving[n]]
        won = new_ranks[entering[n]]
        flags[lost] = 0
        flags[won] = 1
        gain += int(won < limit) - int(lost < limit)
    return gain


@jit.helper
def _count_marked(keys: np.ndarray, at: int, cells: np.ndarray, job: np.record) -> int:
    """Count the marked cells: 1 for each that is absent, and 2**32 for each NaN that propagates."""
    jit.compact()
    total = 0
    for cell in cells:
        mark = np.int64(keys[at + job.table + cell])  # -1 or 0
        propagates = keys[at + cell] < job.low
        total -= mark << (32 * propagates)
    return total


def apply(
    source: np.ndarray,
    target: np.ndarray,
    jobs: np.ndarray,
    axes: np.ndarray,
    moves: np.ndarray,
    cells: np.ndarray,
    scratch: np.ndarray,
    counter: np.ndarray,
    items: int,
    most: int,
) -> None:
    """Filter `source` into `target`. An item is a tile.

    moves: the axes along which the window steps, the cheapest first. The window goes to and fro
        along the first, and at each turn takes one step of the next move that has steps left.
    cells: offsets in the tile's table. The whole window's come first, and then for each move those
        of the window's front and those of its back.
    scratch: the table, its marks, two lists to sort between, the moves' state, the sort's counts.

    Another thread may set the job's `is_abandoned` at any time, and the kernel then soon returns.
    """
    job = jobs[0]
    keys = scratch[first_aligned(scratch) :]
    codec = codec_of(job, 0)
    size = job.table
    q = np.int64(job.q).view(np.float64)

    word_bytes = SORT_BYTES_PER_CELL * size + COUNTER_BYTES * 2**RADIX_BITS + 8 * _STATE_WORDS
    words = keys[2 * size :][: word_bytes * lanes(keys) // BYTES].view(np.int64)
    counts = words[2 * size + _STATE_WORDS :].view(np.uint32)
    state = words[2 * size :]
    keys[:size] = 0  # The gaps in the table must not look like NaN.

    for _ in range(most):
        item = claim(counter)
        if job.is_abandoned:
            counter[0] = items  # The caller then asks for no more tiles.
            return
        if item >= items:
            return
        extent, has_marks = read_marked(source, axes, item, job, keys, 0)
        order, spare = sort(keys[:extent], words[:size], words[size : 2 * size], counts, job)
        if job.is_abandoned:
            return

        steps_left = state[:_MOST_MOVES]  # for each move, before it turns
        directions = state[_MOST_MOVES:]
        at = 0  # the window's corner in the table
        to = 0  # the window's result in the target
        for m in range(len(moves)):
            start, length = tile_span(axes, moves[m].axis, item)
            to += start * axes[moves[m].axis].stride
            steps_left[m] = length - 1
            directions[m] = 1

        if job.circle and not has_marks:
            room = spare.view(np.int16)
            windows = counts.view(np.int16)
            abreast(
                target[to:],
                keys,
                order[:extent],
                room,
                windows,
                job,
                axes,
                moves,
                cells,
                steps_left,
            )
            continue

        # The sort's free list becomes a rank for each cell, and then a flag for each rank.
        ranks = spare.view(np.uint32)[:size]
        flags = spare.view(np.int8)[4 * size : 5 * size]
        for n in range(extent):
            ranks[_U(order[n] & LOW_HALF)] = n
        flags[:] = 0
        zero = splat(flags, 0)

        index = job.index
        pivot = 0
        below = 0  # how many of the window's ranks are less than the pivot
        steps = 0  # left before the next move is chosen
        table_step = 0
        target_step = 0
        leaving = entering = cells
        for cell in cells[: job.cells]:
            flags[ranks[cell]] = 1
        marked = _count_marked(keys, 0, cells[: job.cells], job) if has_marks else 0

        while not job.is_abandoned:
            if has_marks:
                # A NaN that propagates makes the count negative, and sorts first.
                present = job.cells - marked
                index = min(int(q * present), present - 1) if present > 0 else 0

            # Move the pivot to the vector of flags that has the window's index-th rank.
            held = above(load(flags, pivot), zero)
            while below > index:
                pivot -= BYTES
                held = above(load(flags, pivot), zero)
                below -= bits_set(held)
            while below + bits_set(held) <= index:
                pivot += BYTES
                below += bits_set(held)
                held = above(load(flags, pivot), zero)
            found = order[_U(pivot + nth_set_bit(held, index - below))] & LOW_HALF
            target[_U(to)] = decode(keys[_U(found)], codec)

            if steps == 0:
                # Choose the first move that has steps left, and turn round the moves before it.
                m = 0
                while m < len(moves) and steps_left[m] == 0:
                    _start, length = tile_span(axes, moves[m].axis, item)
                    reversed_direction = -directions[m]
                    steps_left[m] = length - 1
                    directions[m] = reversed_direction
                    m += 1
                if m == len(moves):
                    break
                move = moves[m]
                direction = directions[m]
                steps = 1 if m else steps_left[0]

                # Going forward, the back leaves and the front enters. Going back, they swap.
                leaving = cells[move.first + move.count * (direction > 0) :][: move.count]
                entering = cells[move.first + move.count * (direction < 0) :][: move.count]
                table_step = direction * axes[move.axis].table_stride
                target_step = direction * axes[move.axis].stride
                steps_left[m] -= steps

            before = at
            at += table_step
            to += target_step
            steps -= 1
            below += _move(flags, ranks[_U(before) :], ranks[_U(at) :], leaving, entering, pivot)
            if has_marks:
                entered = _count_marked(keys, at, entering, job)
                marked += entered - _count_marked(keys, before, leaving, job)
