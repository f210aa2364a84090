"""The lower envelope of the costs that the pixels of one line offer to each other."""

import math
from typing import Any

import numpy as np
from numba.extending import overload

from gpumorph.backend.cpu import jit
from gpumorph.backend.cpu.arithmetic import add, choose, lower, multiply, ramp
from gpumorph.backend.cpu.bits import above, trailing_zeros
from gpumorph.backend.cpu.lanes import load, splat, store

EUCLIDEAN, CITYBLOCK, CHESSBOARD = range(3)  # as in planning.distance.METRICS

MARGIN = 16  # on both sides of a line in the buffer; a vector of 32-bit costs
MAX_PARABOLA = 2**28  # so that sums of a few, and of _ABSENT, fit 32 bits
_ABSENT, _NEVER, _ALWAYS = 2**29, -(2**62), 2**62


def envelope(buffer: Any, at: Any, spare: Any, job: Any, nearest: Any, start: Any) -> None:
    """Replace a line in the buffer by its envelope. Four spare lines follow `spare`."""
    raise RuntimeError("only kernels call this")


@overload(envelope, jit_options=jit.OPTIONS)
def _by_width(buffer: Any, at: Any, spare: Any, job: Any, nearest: Any, start: Any) -> Any:
    return _parabolas if buffer.dtype.bitwidth == 32 else _general


@jit.helper
def _under_chord(buffer: Any, at: int, reach: int, twice: Any) -> int:
    around = add(load(buffer, at - reach), load(buffer, at + reach))
    return above(add(around, splat(buffer, 2 * reach * reach)), twice)


def _parabolas(buffer: Any, at: Any, spare: Any, job: Any, nearest: Any, start: Any) -> Any:
    """Squared distances on a unit grid, with no indices.

    The parabolas that count are the convex hull of the points (x, cost + x**2). Vectors throw
    out most of the others first: those that lie above the chord between two near neighbours.
    """
    length, sites, filled = job.length, spare + job.pitch, spare
    heights, absent, zero = sites + job.pitch, splat(buffer, _ABSENT), splat(buffer, 0)
    store(buffer, at - MARGIN, absent)
    for x in range(0, length, MARGIN):
        store(buffer, at + x, lower(load(buffer, at + x), absent))
    store(buffer, at + length, absent)
    store(buffer, at + length + MARGIN, absent)

    count = site = height = before = below = 0
    for x in range(0, length, MARGIN):
        costs = load(buffer, at + x)
        # Inside a run of zeros, a pixel matters only to itself.
        around = add(load(buffer, at + x - 1), load(buffer, at + x + 1))
        kept = above(absent, costs) & above(add(around, costs), zero)
        if kept:
            twice = add(costs, costs)
            kept &= _under_chord(buffer, at + x, 1, twice) & _under_chord(buffer, at + x, 2, twice)
            kept &= _under_chord(buffer, at + x, 4, twice) & _under_chord(buffer, at + x, 8, twice)
            kept &= _under_chord(buffer, at + x, MARGIN, twice)
        while kept:
            new = x + trailing_zeros(kept)
            kept &= kept - 1
            level = buffer[np.uint64(at + new)] + new * new
            while count > 1 and (level - height) * (site - before) <= (height - below) * (
                new - site
            ):
                count -= 1
                site, height = before, below
                before = buffer[np.uint64(sites + count - 2)]
                below = buffer[np.uint64(heights + count - 2)]
            buffer[np.uint64(sites + count)], buffer[np.uint64(heights + count)] = new, level
            before, below, site, height = site, height, new, level
            count += 1

    if count == 0:  # All zeros would have left the line's ends.
        for x in range(0, length, MARGIN):
            store(buffer, at + x, splat(buffer, job.none))
        return
    x = 0
    for i in range(count):
        site, height = buffer[np.uint64(sites + i)], buffer[np.uint64(heights + i)]
        end = length
        if i + 1 < count:
            run = 2 * (buffer[np.uint64(sites + i + 1)] - site)
            end = min(int((buffer[np.uint64(heights + i + 1)] - height + run) / run), length)
        cost, place = splat(buffer, height - site * site), x
        while True:  # Writing past a parabola's end does no harm, as the next starts there.
            gaps = add(ramp(buffer), splat(buffer, place - site))
            store(buffer, filled + place, add(multiply(gaps, gaps), cost))
            place += MARGIN
            if place >= end:
                break
        x = max(x, end)
    for x in range(0, length, MARGIN):
        store(buffer, at + x, choose(load(buffer, at + x), zero, zero, load(buffer, filled + x)))


@jit.helper
def cost(metric: int, weight: int, gap: Any, so_far: int) -> Any:
    """Return a site's cost from `gap` steps away. With a weight, costs are doubles' bits."""
    if weight:
        own = np.int64(weight).view(np.float64) * (float(gap) * gap if metric == EUCLIDEAN else gap)
        if metric != CHESSBOARD:
            return np.float64(own + np.int64(so_far).view(np.float64)).view(np.int64)
        gap = np.float64(own).view(np.int64)
    if metric == CHESSBOARD:
        return max(gap, so_far)
    return so_far + (gap * gap if metric == EUCLIDEAN else gap)


@jit.helper
def _last_win(metric: int, weight: int, first: int, a: int, second: int, b: int) -> int:
    """Return the last position at which site `first`, of cost a, is no worse than a later one."""
    apart, total = second - first, second + first
    if weight:
        scale = np.int64(weight).view(np.float64)
        mine, theirs = np.int64(a).view(np.float64), np.int64(b).view(np.float64)
        if metric == EUCLIDEAN:
            x: Any = (theirs - mine) / (2 * scale * apart) + total / 2
        elif metric == CITYBLOCK:
            lead = (theirs - mine) / scale
            x = _ALWAYS if lead >= apart else _NEVER if lead < -apart else (lead + total) / 2
        elif a <= b:
            x = max(first + theirs / scale, total / 2)
        else:
            x = min(second - mine / scale, total / 2)
        return math.floor(min(max(x, -1.0), _ALWAYS))
    if metric == EUCLIDEAN:
        return (b - a + apart * total) // (2 * apart)
    if metric == CITYBLOCK:
        return _ALWAYS if b - a >= apart else _NEVER if b - a < -apart else b - a + total >> 1
    return max(first + b, total >> 1) if a <= b else min(second - a, total >> 1)


def _general(buffer: Any, at: Any, spare: Any, job: Any, nearest: Any, start: Any) -> Any:
    """Meijster's stack of sites, each with where it wins. The first wins ties."""
    length, inner, metric, weight, none = job.length, job.inner, job.metric, job.weight, job.none
    line, sites = buffer[at:], buffer[spare:]
    starts, levels = buffer[spare + job.pitch :], buffer[spare + 2 * job.pitch :]
    codes = buffer[spare + 3 * job.pitch :]
    top = -1
    for x in range(length):
        level = line[x]
        if level == none or (0 < x < length - 1 and not (level | line[x - 1] | line[x + 1])):
            continue
        wins = 0
        while top >= 0:
            wins = _last_win(metric, weight, sites[top], levels[top], x, level) + 1
            if wins > starts[top]:
                break
            top, wins = top - 1, 0
        if wins < length:
            top += 1
            sites[top], starts[top], levels[top] = x, wins, level
            if job.place:
                codes[top] = nearest[start + x * inner] + x * job.place
    if top < 0:
        line[:length] = job.absent
        return
    for x in range(length - 1, -1, -1):
        if starts[top] > x:
            top -= 1
        if job.place:
            place = start + x * inner
            nearest[place] = codes[top] if line[x] else nearest[place] + x * job.place
        if line[x]:
            line[x] = cost(metric, weight, abs(x - sites[top]), levels[top])
