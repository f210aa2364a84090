"""The lower envelope of the costs that the pixels of one line offer to each other."""

import math
from typing import Any

import numpy as np
from numba.extending import overload

from gpumorph.backend.cpu.kernels import jit
from gpumorph.backend.cpu.kernels.constants import CHESSBOARD, CITYBLOCK, EUCLIDEAN
from gpumorph.backend.cpu.kernels.distance import parabolas

_NEVER = -(2**62)
_ALWAYS = 2**62


def envelope(buffer: Any, at: Any, spare: Any, job: Any, nearest: Any, start: Any) -> None:
    """Replace a line in the buffer by its envelope. Five spare lines follow `spare`."""
    raise RuntimeError("only kernels call this")


@overload(envelope, jit_options=jit.OPTIONS)
def _by_width(buffer: Any, at: Any, spare: Any, job: Any, nearest: Any, start: Any) -> Any:
    return _narrow if buffer.dtype.bitwidth == 32 else _wide


def _narrow(buffer: Any, at: Any, spare: Any, job: Any, nearest: Any, start: Any) -> Any:
    """32-bit costs, on a unit grid. Only Euclidean ones can have indices."""
    if job.metric == EUCLIDEAN:
        parabolas.exact(buffer, at, spare, job, nearest, start)
    elif job.metric == CITYBLOCK:
        _city_block(buffer, at, job.length, job.none)
    else:
        _chessboard(buffer, at, job.length, spare, spare + job.pitch)


def _wide(buffer: Any, at: Any, spare: Any, job: Any, nearest: Any, start: Any) -> Any:
    if job.weight and job.metric == EUCLIDEAN and not job.place:
        parabolas.weighted(buffer, at, spare, job)
    else:
        _general(buffer, at, spare, job, nearest, start)


@jit.helper
def _city_block(buffer: Any, at: int, length: int, none: int) -> None:
    """Scan from both ends at once, since each step must wait for the one before."""
    forward = backward = none
    for x in range(length):
        left = np.uint64(at + x)
        right = np.uint64(at + length - 1 - x)
        buffer[left] = forward = min(forward + 1, buffer[left])
        buffer[right] = backward = min(backward + 1, buffer[right])


@jit.helper
def _held(buffer: Any, place: int, level: int, until: int, x: int) -> int:
    """A cost holds for that many steps, and then the next level takes over.

    For each level, the table `until` has the last step that a pixel of that cost reaches.
    """
    jit.inline()
    own = buffer[np.uint64(place)]
    level = min(own, level + (buffer[np.uint64(until + level)] < x))
    buffer[np.uint64(until + own)] = x + own
    buffer[np.uint64(place)] = level
    return level


@jit.helper
def _chessboard(buffer: Any, at: int, length: int, table: int, other_table: int) -> None:
    """As `_city_block`. Costs are capped to fit the tables, unless none is below the cap."""
    key = buffer.dtype.type
    first = np.uint64(at)
    least = buffer[at]
    for x in range(np.uint64(length)):
        least = min(least, buffer[first + x])
    for x in range(np.uint64(length)):
        buffer[first + x] = min(buffer[first + x], max(least, key(length)))
        buffer[np.uint64(table) + x] = buffer[np.uint64(other_table) + x] = -1
    forward = backward = length
    for x in range(length if least < length else 0):
        forward = _held(buffer, at + x, forward, table, x)
        backward = _held(buffer, at + length - 1 - x, backward, other_table, x)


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
    apart = second - first
    total = second + first
    if weight:
        scale = np.int64(weight).view(np.float64)
        mine = np.int64(a).view(np.float64)
        theirs = np.int64(b).view(np.float64)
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


@jit.helper
def _general(buffer: Any, at: Any, spare: Any, job: Any, nearest: Any, start: Any) -> Any:
    """Meijster's stack of sites, each with where it wins. The first wins ties."""
    length = job.length
    inner = job.inner
    metric = job.metric
    weight = job.weight
    none = job.none
    line = buffer[at:]
    sites = buffer[spare:]
    starts = buffer[spare + job.pitch :]
    levels = buffer[spare + 2 * job.pitch :]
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
            top = top - 1
            wins = 0
        if wins < length:
            top += 1
            sites[top] = x
            starts[top] = wins
            levels[top] = level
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
