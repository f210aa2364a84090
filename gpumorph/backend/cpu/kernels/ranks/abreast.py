"""Sliding a whole row of boxes or disks down a sorted tile."""

from typing import Any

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
from gpumorph.backend.cpu.kernels.lanes import lanes, load, splat, store
from gpumorph.backend.cpu.kernels.ranks.ordering import LOW_HALF, set_bit

_U = np.uint64


@jit.helper
def _holds(xs: np.ndarray, ys: np.ndarray, rank: int, centre: Any, limits: Any) -> int:
    """Return a bit for each of 32 ranks whose pixel lies in the window."""
    jit.inline()
    across = add(load(xs, rank), centre[0])
    down = add(load(ys, rank), centre[1])
    across = multiply(across, across)
    down = multiply(down, down)
    room = subtract_signed(lower(subtract_signed(limits[0], across), limits[1]), down)
    return above(lower(room, subtract_signed(limits[2], across)), splat(xs, -1))


@jit.helper
def _reached(ranks: np.ndarray, at: int, cells: np.ndarray, pivots: Any) -> Any:
    """Count for each lane the cells that are not below its pivot."""
    jit.inline()
    total = splat(ranks, 0)
    zero = splat(ranks, 0)
    one = splat(ranks, 1)
    for n in range(len(cells)):
        total = add(total, choose(lower(load(ranks, at + cells[n]), pivots), pivots, one, zero))
    return total


@jit.helper
def abreast(
    target: np.ndarray,
    keys: np.ndarray,
    order: np.ndarray,
    room: np.ndarray,
    state: np.ndarray,
    job: Any,
    axes: np.ndarray,
    moves: np.ndarray,
    cells: np.ndarray,
    left: np.ndarray,
) -> None:
    """The first two moves are along the last two axes, and `left` has their numbers of steps."""
    rows = axes[len(axes) - 2]
    columns = axes[len(axes) - 1]
    size = job.table
    ranks = room
    xs = room[size:]
    ys = room[2 * size :]
    pivots = state
    belows = state[256:]
    pitch = rows.table_stride
    codec = codec_of(job, 0)
    index = job.index
    reciprocal = (1 << 32) // pitch + 1
    for n in range(len(order)):
        at = order[n] & LOW_HALF
        y = at * reciprocal >> 32
        ranks[_U(at)] = n
        xs[n] = at - y * pitch
        ys[n] = y
    first = int(moves[0].axis != len(axes) - 1)
    along = moves[first]
    down = moves[1 - first]
    width = left[first] + 1
    height = left[1 - first] + 1
    half_height = rows.halo // 2
    half_width = columns.halo // 2
    limits = splat(xs, job.circle), splat(xs, half_height**2), splat(xs, half_width**2)
    entering = cells[down.first :][: down.count]
    leaving = cells[down.first + down.count :]

    pivots[0] = belows[0] = 0
    for y in range(height):
        for x in range(0, width * (y > 0), lanes(xs)):
            lost = _reached(ranks, (y - 1) * pitch + x, leaving[: down.count], load(pivots, x))
            won = _reached(ranks, y * pitch + x, entering, load(pivots, x))
            store(belows, x, add(load(belows, x), subtract_signed(lost, won)))
        for x in range(width):
            pivot = np.int64(pivots[x])
            below = np.int64(belows[x])
            centre = splat(xs, -x - half_width), splat(xs, -y - half_height)
            while True:
                is_back = below > index
                pivot -= 64 * is_back
                held = _holds(xs, ys, pivot, centre, limits)
                held |= _holds(xs, ys, pivot + 32, centre, limits) << 32
                below -= bits_set(held) * is_back
                if below <= index:
                    if below + bits_set(held) > index:
                        break
                    pivot = pivot + 64
                    below = below + bits_set(held)
            found = order[_U(pivot + set_bit(held, index - below))] & LOW_HALF
            target[_U(y * rows.stride + x)] = decode(keys[_U(found)], codec)
            pivots[x] = pivot
            belows[x] = below
            if y == 0 and x + 1 < width:  # In the first row, each window starts from the last.
                for n in range(along.first, along.first + along.count):
                    below += int(ranks[x + 1 + cells[n]] < pivot)
                    below -= int(ranks[x + cells[n + along.count]] < pivot)
                pivots[x + 1] = pivot
                belows[x + 1] = below
