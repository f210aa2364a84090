"""The lower envelope of the costs that the pixels of one line offer to each other.

A site is a pixel that offers its cost to the rest of the line. Every method here takes time
linear in the length of the line. The general method is Meijster's stack of sites.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numba.extending import overload

from gpumorph.backend.cpu.kernels import jit
from gpumorph.backend.cpu.kernels.constants import CHESSBOARD, CITYBLOCK, EUCLIDEAN
from gpumorph.backend.cpu.kernels.distance import parabolas
from gpumorph.backend.cpu.kernels.distance.constants import Job

# Positions beyond the ends of any line, for a site that wins nowhere and one that wins everywhere
_NEVER = -(2**62)
_ALWAYS = 2**62


def envelope(
    buffer: np.ndarray, at: int, spare: int, job: Job, nearest: np.ndarray, start: int
) -> None:
    """Replace the line that begins at `buffer[at]` by its lower envelope.

    Four lines of scratch space begin at `buffer[spare]`. If the job has a `place`, the line's
    codes are updated too. They begin at `nearest[start]`, and lie `job.inner` apart.
    """
    raise RuntimeError("only kernels call this")


@overload(envelope, jit_options=jit.OPTIONS)
def _choose_by_width(
    buffer: np.ndarray, at: int, spare: int, job: Job, nearest: np.ndarray, start: int
) -> Callable[..., None]:
    """Choose the body of `envelope` at compile time, when each argument is a Numba type."""
    return _narrow if buffer.dtype.bitwidth == 32 else _wide  # type: ignore[attr-defined]


def _narrow(
    buffer: np.ndarray, at: int, spare: int, job: Job, nearest: np.ndarray, start: int
) -> None:
    """Take the envelope of 32-bit costs on a unit grid. Only Euclidean costs can have codes."""
    if job.metric == EUCLIDEAN:
        parabolas.exact(buffer, at, spare, job, nearest, start)
    elif job.metric == CITYBLOCK:
        _city_block(buffer, at, job.length, job.none)
    else:
        _chessboard(buffer, at, job.length, spare, spare + job.pitch)


def _wide(
    buffer: np.ndarray, at: int, spare: int, job: Job, nearest: np.ndarray, start: int
) -> None:
    """Take the envelope of 64-bit costs, which are integers or the bits of doubles."""
    if job.weight and job.metric == EUCLIDEAN and not job.place:
        parabolas.weighted(buffer, at, spare, job)
    else:
        _stack_of_sites(buffer, at, spare, job, nearest, start)


@jit.helper
def _city_block(buffer: np.ndarray, at: int, length: int, none: int) -> None:
    """Scan a line in both directions, adding 1 to the cost for each step.

    Each step of a scan waits for the step before. So the two scans share one loop, in which the
    processor can overlap them.
    """
    forward = none
    backward = none
    for x in range(length):
        left = np.uint64(at + x)
        right = np.uint64(at + length - 1 - x)

        forward = min(forward + 1, buffer[left])
        buffer[left] = forward

        backward = min(backward + 1, buffer[right])
        buffer[right] = backward


@jit.helper
def _chessboard_step(buffer: np.ndarray, pixel: int, level: int, reaches: int, step: int) -> int:
    """Advance a scan to a pixel, and return the new cost. `level` is the cost of the step before.

    A site of cost c offers c for c steps, and then the next higher level takes over. The table at
    `buffer[reaches]` has, for each level, the last step that a site of that cost reaches.
    """
    jit.inline()
    own = buffer[np.uint64(pixel)]
    has_run_out = buffer[np.uint64(reaches + level)] < step
    level = min(own, level + int(has_run_out))
    buffer[np.uint64(reaches + own)] = step + own
    buffer[np.uint64(pixel)] = level
    return level


@jit.helper
def _chessboard(
    buffer: np.ndarray, at: int, length: int, forward_table: int, backward_table: int
) -> None:
    """Scan a line in both directions at once, as `_city_block` does. Each scan has a table."""
    key = buffer.dtype.type
    first = np.uint64(at)

    least = buffer[at]
    for x in range(np.uint64(length)):
        least = min(least, buffer[first + x])

    # Cap the costs at the line's length, so that they can index the tables. If no cost is below
    # the length, the least cost is the result for the whole line, and the scans are skipped.
    for x in range(np.uint64(length)):
        buffer[first + x] = min(buffer[first + x], max(least, key(length)))
        buffer[np.uint64(forward_table) + x] = -1
        buffer[np.uint64(backward_table) + x] = -1
    steps = length if least < length else 0

    forward = length
    backward = length
    for step in range(steps):
        forward = _chessboard_step(buffer, at + step, forward, forward_table, step)
        backward = _chessboard_step(buffer, at + length - 1 - step, backward, backward_table, step)


@jit.helper
def cost(metric: int, weight: int, gap: Any, so_far: int) -> Any:
    """Return what a site of cost `so_far` offers to a pixel `gap` steps away.

    `weight` is 0 on a unit grid. Otherwise the weight and the costs are the bits of doubles.
    """
    if weight:
        scale = np.int64(weight).view(np.float64)
        along = scale * (float(gap) * gap if metric == EUCLIDEAN else gap)
        if metric != CHESSBOARD:
            total = along + np.int64(so_far).view(np.float64)
            return np.float64(total).view(np.int64)
        gap = np.float64(along).view(np.int64)  # The bits order as the doubles do.
    if metric == CHESSBOARD:
        return max(gap, so_far)
    return so_far + (gap * gap if metric == EUCLIDEAN else gap)


@jit.helper
def _last_win(
    metric: int, weight: int, left: int, left_cost: int, right: int, right_cost: int
) -> int:
    """Return the last position at which the site at `left` is no worse than the one at `right`."""
    apart = right - left
    twice_middle = right + left

    if weight:
        scale = np.int64(weight).view(np.float64)
        left_double = np.int64(left_cost).view(np.float64)
        right_double = np.int64(right_cost).view(np.float64)
        tie: Any
        if metric == EUCLIDEAN:
            tie = (right_double - left_double) / (2 * scale * apart) + twice_middle / 2
        elif metric == CITYBLOCK:
            lead_in_steps = (right_double - left_double) / scale
            if lead_in_steps >= apart:
                tie = _ALWAYS
            elif lead_in_steps < -apart:
                tie = _NEVER
            else:
                tie = (lead_in_steps + twice_middle) / 2
        elif left_cost <= right_cost:
            tie = max(left + right_double / scale, twice_middle / 2)
        else:
            tie = min(right - left_double / scale, twice_middle / 2)
        return math.floor(min(max(tie, -1.0), _ALWAYS))

    if metric == EUCLIDEAN:
        return (right_cost - left_cost + apart * twice_middle) // (2 * apart)
    if metric == CITYBLOCK:
        lead = right_cost - left_cost
        if lead >= apart:
            return _ALWAYS
        if lead < -apart:
            return _NEVER
        return (lead + twice_middle) >> 1
    if left_cost <= right_cost:
        return max(left + right_cost, twice_middle >> 1)
    return min(right - left_cost, twice_middle >> 1)


@jit.helper
def _stack_of_sites(
    buffer: np.ndarray, at: int, spare: int, job: Job, nearest: np.ndarray, start: int
) -> None:
    """Take the envelope for any metric, by Meijster's stack. The earlier of two sites wins ties."""
    length = job.length
    inner = job.inner
    metric = job.metric
    weight = job.weight
    none = job.none
    line = buffer[at:]

    # For each site on the stack: its position, the first position that it wins, its cost, its code
    sites = buffer[spare:]
    first_wins = buffer[spare + job.pitch :]
    site_costs = buffer[spare + 2 * job.pitch :]
    codes = buffer[spare + 3 * job.pitch :]

    top = -1
    for x in range(length):
        own = line[x]
        if own == none:
            continue
        if 0 < x < length - 1 and not (own | line[x - 1] | line[x + 1]):
            continue  # Inside a run of zeros, a pixel matters only to itself.

        # Pop the sites that the new site beats wherever they had won.
        first_win = 0
        while top >= 0:
            first_win = _last_win(metric, weight, sites[top], site_costs[top], x, own) + 1
            if first_win > first_wins[top]:
                break
            top -= 1
            first_win = 0

        if first_win < length:
            top += 1
            sites[top] = x
            first_wins[top] = first_win
            site_costs[top] = own
            if job.place:
                codes[top] = nearest[start + x * inner] + x * job.place

    if top < 0:
        line[:length] = job.absent
        return

    # Walk back along the line. A pixel of cost 0 is its own site, even if it is not on the stack.
    for x in range(length - 1, -1, -1):
        if first_wins[top] > x:
            top -= 1
        if job.place:
            pixel = start + x * inner
            nearest[pixel] = codes[top] if line[x] else nearest[pixel] + x * job.place
        if line[x]:
            line[x] = cost(metric, weight, abs(x - sites[top]), site_costs[top])
