"""The envelope of squared Euclidean distances along a line."""

from typing import Any, NamedTuple

import numpy as np

from gpumorph.backend.cpu.kernels import jit
from gpumorph.backend.cpu.kernels.arithmetic import (
    add,
    add_floats,
    choose,
    lower,
    multiply,
    multiply_floats,
    ramp,
    subtract_floats,
)
from gpumorph.backend.cpu.kernels.bits import above, trailing_zeros
from gpumorph.backend.cpu.kernels.constants import MARGIN
from gpumorph.backend.cpu.kernels.lanes import lanes, load, splat, store

_ABSENT = 2**29  # twice MAX_COST
_TWO_TO_THE_52 = 0x433 << 52  # as a double, whose last bits then count whole numbers


class _Spare(NamedTuple):
    """Where the spare lines of the buffer start."""

    filled: int
    sites: int
    heights: int
    codes: int


@jit.helper
def _under_chord(buffer: Any, at: int, reach: int, twice: Any) -> int:
    around = add(load(buffer, at - reach), load(buffer, at + reach))
    return above(add(around, splat(buffer, 2 * reach * reach)), twice)


@jit.helper
def _put_codes(buffer: Any, at: int, codes: int, job: Any, nearest: Any, start: int) -> None:
    """A pixel of no cost is its own site, though it may not be among the parabolas."""
    costs = np.uint64(at)
    found = np.uint64(codes)
    first = np.uint64(start)
    place = job.place
    inner = np.uint64(job.inner)
    for x in range(np.uint64(job.length)):
        own = nearest[first + x * inner] + np.int64(x) * place
        nearest[first + x * inner] = buffer[found + x] if buffer[costs + x] else own


@jit.helper
def exact(buffer: Any, at: int, spare: int, job: Any, nearest: Any, start: int) -> None:
    """Squared distances on a unit grid, in 32 bits.

    The parabolas that count are the convex hull of the points (x, cost + x**2).
    """
    length = job.length
    zero = splat(buffer, 0)
    lines = _Spare(spare, spare + job.pitch, spare + 2 * job.pitch, spare + 3 * job.pitch)
    count = _hull(buffer, at, length, lines)
    if count == 0:  # All zeros would have left the line's ends.
        for x in range(0, length, MARGIN):
            store(buffer, at + x, splat(buffer, job.none))
        return
    _evaluate(buffer, lines, count, job, nearest, start)
    if job.place:
        _put_codes(buffer, at, lines.codes, job, nearest, start)
    for x in range(0, length, MARGIN):
        store(buffer, at + x, choose(load(buffer, at + x), zero, zero, load(buffer, spare + x)))


@jit.helper
def _hull(buffer: Any, at: int, length: int, lines: _Spare) -> int:
    """List the sites of the hull, and return their number.

    Vectors throw out most others first: those above the chord between two near neighbours.
    """
    jit.inline()
    sites = lines.sites
    heights = lines.heights
    absent = splat(buffer, _ABSENT)
    zero = splat(buffer, 0)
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
                site = before
                height = below
                before = buffer[np.uint64(sites + count - 2)]
                below = buffer[np.uint64(heights + count - 2)]
            buffer[np.uint64(sites + count)] = new
            buffer[np.uint64(heights + count)] = level
            before = site
            below = height
            site = new
            height = level
            count += 1
    return count


@jit.helper
def _evaluate(buffer: Any, lines: _Spare, count: int, job: Any, nearest: Any, start: int) -> None:
    """Fill a line with the cost, and one with the code, of the parabola that wins at each place."""
    jit.inline()
    (filled, sites, heights, codes) = lines
    length = job.length
    x = 0
    for i in range(count):
        site = buffer[np.uint64(sites + i)]
        height = buffer[np.uint64(heights + i)]
        end = length
        if i + 1 < count:
            run = 2 * (buffer[np.uint64(sites + i + 1)] - site)
            end = min(int((buffer[np.uint64(heights + i + 1)] - height + run) / run), length)
        cost = splat(buffer, height - site * site)
        place = x
        code = splat(
            buffer, nearest[start + site * job.inner] + site * job.place if job.place else 0
        )
        while True:  # Writing past a parabola's end does no harm, as the next starts there.
            gaps = add(ramp(buffer), splat(buffer, place - site))
            store(buffer, filled + place, add(multiply(gaps, gaps), cost))
            if job.place:
                store(buffer, codes + place, code)
            place += MARGIN
            if place >= end:
                break
        x = max(x, end)


@jit.helper
def as_doubles(like: Any, counts: Any) -> Any:
    """Convert a vector of counts, which few processors have an instruction for."""
    jit.inline()
    shift = splat(like, _TWO_TO_THE_52)
    return subtract_floats(add(counts, shift), shift)


@jit.helper
def _splat_double(like: Any, number: float) -> Any:
    jit.inline()
    return splat(like, np.float64(number).view(np.int64))


@jit.helper
def weighted(buffer: Any, at: int, spare: int, job: Any) -> None:
    """As `exact`, in doubles."""
    zero = splat(buffer, 0)
    sites = spare + job.pitch
    count = _weighted_hull(buffer, at, sites, job)
    if count:
        _weighted_evaluate(buffer, at, sites, count, spare, job)
        for x in range(0, job.length, lanes(buffer)):
            store(buffer, at + x, choose(load(buffer, at + x), zero, zero, load(buffer, spare + x)))


@jit.helper
def _weighted_hull(buffer: Any, at: int, sites: int, job: Any) -> int:
    """List the places in the buffer of the hull's sites, and return their number.

    Only differences of costs and of places are compared. Adding x**2 to each cost would round
    away what tells near neighbours apart.
    """
    jit.inline()
    length = job.length
    n = lanes(buffer)
    zero = splat(buffer, 0)
    real = buffer.view(np.float64)
    weight = np.int64(job.weight).view(np.float64)
    absent = splat(buffer, job.none)
    store(buffer, at - n, absent)
    store(buffer, at + length, absent)
    store(buffer, at + length + n, absent)

    count = site = before = 0
    height = below = 0.0
    for x in range(at, at + length, n):
        costs = load(buffer, x)
        around = add_floats(load(buffer, x - 1), load(buffer, x + 1))
        kept = above(absent, costs) & above(add_floats(around, costs), zero)
        twice = add_floats(costs, costs)
        reach = 1
        while kept and reach <= n:
            around = add_floats(load(buffer, x - reach), load(buffer, x + reach))
            kept &= ~above(
                twice, add_floats(around, _splat_double(buffer, 2 * weight * reach * reach))
            )
            reach += reach
        while kept:
            new = x + trailing_zeros(kept)
            kept &= kept - 1
            level = real[np.uint64(new)]
            while count > 1:
                left = float(site - before)
                right = float(new - site)
                bend = (height - below) * right - (level - height) * left
                if bend < weight * (left * right * (left + right)):
                    break
                count -= 1
                site = before
                height = below
                before = buffer[np.uint64(sites + count - 2)] if count > 1 else site
                below = real[np.uint64(before)]
            buffer[np.uint64(sites + count)] = new
            before = site
            below = height
            site = new
            height = level
            count += 1
    return count


@jit.helper
def _weighted_evaluate(buffer: Any, at: int, sites: int, count: int, filled: int, job: Any) -> None:
    jit.inline()
    length = job.length
    n = lanes(buffer)
    real = buffer.view(np.float64)
    weight = np.int64(job.weight).view(np.float64)
    x = 0
    weights = splat(buffer, job.weight)
    steps = as_doubles(buffer, ramp(buffer))
    for i in range(count):
        site = buffer[np.uint64(sites + i)]
        end = length
        height = real[np.uint64(site)]
        if i + 1 < count:
            new = buffer[np.uint64(sites + i + 1)]
            tie = (real[np.uint64(new)] - height) / (2 * weight * (new - site)) + (site + new) / 2
            end = int(min(max(tie - at + 1, 0.0), length))
        own = _splat_double(buffer, height)
        place = x
        while True:
            gaps = add_floats(steps, _splat_double(buffer, at + place - site))
            far = multiply_floats(weights, multiply_floats(gaps, gaps))
            store(buffer, filled + place, add_floats(far, own))
            place += n
            if place >= end:
                break
        x = max(x, end)
