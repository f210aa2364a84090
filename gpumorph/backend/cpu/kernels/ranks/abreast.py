"""Sliding a whole row of boxes or disks down a sorted tile.

The method is the one of `sliding`, after Weiss. Each window of the row keeps its pivot, and its
count of the cells below the pivot, in a lane. So a vector of windows shares the cost of the cells
that enter and leave.
"""

from typing import NamedTuple

import numpy as np

from gpumorph.backend.cpu.kernels import jit
from gpumorph.backend.cpu.kernels.arithmetic import (
    add,
    choose,
    codec_of,
    decode,
    lower,
    multiply,
    subtract_signed,
)
from gpumorph.backend.cpu.kernels.bits import above, bits_set
from gpumorph.backend.cpu.kernels.lanes import Vector, lanes, load, splat, store
from gpumorph.backend.cpu.kernels.ranks.ordering import LOW_HALF, nth_set_bit

_U = np.uint64  # An unsigned index spares Numba's test for a negative one.

_RANKS_IN_A_VECTOR = 32  # lanes of 16 bits in 64 bytes
_RANKS_IN_A_WORD = 64
_ROOM_FOR_A_ROW = 256  # of windows; more than the widest tile, in whole vectors


class _Limits(NamedTuple):
    """The greatest squared distances of a cell from the window's centre, in every lane."""

    radial: Vector
    vertical: Vector
    horizontal: Vector


@jit.helper
def _held(
    xs: np.ndarray, ys: np.ndarray, rank: int, minus_x: Vector, minus_y: Vector, limits: _Limits
) -> int:
    """Return a bit for each of 32 ranks from `rank` on, set if its pixel lies in the window.

    `minus_x` and `minus_y` have the negated coordinates of the window's centre.
    """
    jit.inline()
    dx = add(load(xs, rank), minus_x)
    dy = add(load(ys, rank), minus_y)
    dx_squared = multiply(dx, dx)
    dy_squared = multiply(dy, dy)

    # A pixel lies in the window if neither slack is negative.
    vertical_limit = lower(subtract_signed(limits.radial, dx_squared), limits.vertical)
    vertical_slack = subtract_signed(vertical_limit, dy_squared)
    horizontal_slack = subtract_signed(limits.horizontal, dx_squared)
    return above(lower(vertical_slack, horizontal_slack), splat(xs, -1))


@jit.helper
def _count_not_below(ranks: np.ndarray, at: int, cells: np.ndarray, pivots: Vector) -> Vector:
    """Count, for each lane's window, the cells whose rank is not below the window's pivot."""
    jit.inline()
    total = splat(ranks, 0)
    zero = splat(ranks, 0)
    one = splat(ranks, 1)
    for n in range(len(cells)):
        capped = lower(load(ranks, at + cells[n]), pivots)
        total = add(total, choose(capped, pivots, one, zero))
    return total


@jit.helper
def abreast(
    target: np.ndarray,
    keys: np.ndarray,
    order: np.ndarray,
    room: np.ndarray,
    state: np.ndarray,
    job: np.record,
    axes: np.ndarray,
    moves: np.ndarray,
    cells: np.ndarray,
    steps_left: np.ndarray,
) -> None:
    """Filter one tile, whose first result is the first element of `target`.

    keys: the tile's table.
    order: for each rank, an entry whose lower half is its index in the table.
    room: 16-bit scratch memory for three tables.
    state: 16-bit scratch memory for two rows of windows.
    moves, cells: as in `sliding.apply`. The first two moves are along the last two axes.
    steps_left: for each move, the number of its steps across the tile.
    """
    rows = axes[len(axes) - 2]
    columns = axes[len(axes) - 1]
    size = job.table
    ranks = room  # for each cell of the table
    xs = room[size:]  # for each rank
    ys = room[2 * size :]
    pivots = state  # for each window of the row
    counts_below = state[_ROOM_FOR_A_ROW:]
    pitch = rows.table_stride
    codec = codec_of(job, 0)
    index = job.index

    # A product and a shift replace the division by the pitch, exactly while at * pitch < 2**32.
    reciprocal = (1 << 32) // pitch + 1
    for n in range(len(order)):
        at = order[n] & LOW_HALF
        y = (at * reciprocal) >> 32
        ranks[_U(at)] = n
        xs[n] = at - y * pitch
        ys[n] = y

    rightward = int(moves[0].axis != len(axes) - 1)  # of moves 0 and 1, the one along a row
    downward = 1 - rightward
    right = moves[rightward]
    down = moves[downward]
    width = steps_left[rightward] + 1
    height = steps_left[downward] + 1

    half_height = rows.halo // 2
    half_width = columns.halo // 2
    limits = _Limits(splat(xs, job.circle), splat(xs, half_height**2), splat(xs, half_width**2))
    entering = cells[down.first :][: down.count]
    leaving = cells[down.first + down.count :]

    pivots[0] = counts_below[0] = 0
    for y in range(height):
        # Move all windows down. As many cells enter as leave, so the count below a pivot rises by
        # the high cells that leave, less the high cells that enter.
        moving_windows = width if y > 0 else 0
        for x in range(0, moving_windows, lanes(xs)):
            above_at = (y - 1) * pitch + x
            gone = _count_not_below(ranks, above_at, leaving[: down.count], load(pivots, x))
            come = _count_not_below(ranks, y * pitch + x, entering, load(pivots, x))
            store(counts_below, x, add(load(counts_below, x), subtract_signed(gone, come)))

        for x in range(width):
            pivot = np.int64(pivots[x])
            below = np.int64(counts_below[x])
            minus_x = splat(xs, -x - half_width)
            minus_y = splat(xs, -y - half_height)

            # Step the pivot back or forward by 64 ranks, until those include the window's result.
            # `below` counts the window's cells under the pivot. Multiplying by `goes_back` spares
            # a branch.
            while True:
                goes_back = below > index
                pivot -= _RANKS_IN_A_WORD * goes_back
                held = _held(xs, ys, pivot, minus_x, minus_y, limits)
                upper_half = _held(xs, ys, pivot + _RANKS_IN_A_VECTOR, minus_x, minus_y, limits)
                held |= upper_half << _RANKS_IN_A_VECTOR
                below -= bits_set(held) * goes_back
                if below <= index:
                    if below + bits_set(held) > index:
                        break
                    pivot += _RANKS_IN_A_WORD
                    below += bits_set(held)

            found = order[_U(pivot + nth_set_bit(held, index - below))] & LOW_HALF
            target[_U(y * rows.stride + x)] = decode(keys[_U(found)], codec)
            pivots[x] = pivot
            counts_below[x] = below

            if y == 0 and x + 1 < width:  # In the first row, a window starts from the one before.
                for n in range(right.first, right.first + right.count):
                    below += int(ranks[x + 1 + cells[n]] < pivot)
                    below -= int(ranks[x + cells[n + right.count]] < pivot)
                pivots[x + 1] = pivot
                counts_below[x + 1] = below
