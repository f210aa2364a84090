"""The lower envelope of squared Euclidean distances along a line, in linear time.

A site at position s with cost c offers the parabola c + (x - s)**2 to each position x. The
parabolas on the envelope belong to the lower convex hull of the points (s, c + s**2). Vector tests
discard most sites, a stack finds the hull among the rest, and each parabola of the hull is then
evaluated over the positions that it wins.

The arguments are those of `envelope.envelope`. `MARGIN` is also the number of 32-bit lanes in a
vector.
"""

from typing import NamedTuple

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
from gpumorph.backend.cpu.kernels.constants import MARGIN, MAX_COST
from gpumorph.backend.cpu.kernels.distance.constants import Job, Lanes
from gpumorph.backend.cpu.kernels.lanes import lanes, load, splat, store

# The cost of a pixel that is no site. It is above every true cost, but a sum of three fits 32 bits.
_NO_SITE = 2 * MAX_COST
# The bits of the double 2**52. From there on, the lowest bits of a double count whole numbers.
_TWO_TO_THE_52 = 0x433 << 52


class _Spare(NamedTuple):
    """Where the spare lines of the buffer start."""

    envelope: int  # for each position, the winning cost
    sites: int  # for each point of the hull, its position s
    heights: int  # for each point of the hull, cost + s**2
    codes: int  # for each position, the winning site's code


@jit.helper
def _under_chord(buffer: np.ndarray, at: int, reach: int, twice_costs: Lanes) -> int:
    """Return a bit for each point that lies below the chord between its neighbours at `reach`."""
    neighbours = add(load(buffer, at - reach), load(buffer, at + reach))
    twice_chord = add(neighbours, splat(buffer, 2 * reach * reach))
    return above(twice_chord, twice_costs)


@jit.helper
def _put_codes(
    buffer: np.ndarray, at: int, codes: int, job: Job, nearest: np.ndarray, start: int
) -> None:
    """Copy the winners' codes from the spare line at `codes` to `nearest`.

    A pixel of cost 0 is its own site, though it may not be on the hull.
    """
    first_cost = np.uint64(at)
    first_code = np.uint64(codes)
    first_pixel = np.uint64(start)
    place = job.place
    inner = np.uint64(job.inner)
    for x in range(np.uint64(job.length)):
        pixel = first_pixel + x * inner
        own_code = nearest[pixel] + np.int64(x) * place
        nearest[pixel] = buffer[first_code + x] if buffer[first_cost + x] else own_code


@jit.helper
def exact(
    buffer: np.ndarray, at: int, spare: int, job: Job, nearest: np.ndarray, start: int
) -> None:
    """Take the envelope on a unit grid, in 32-bit integers."""
    length = job.length
    zero = splat(buffer, 0)
    lines = _Spare(spare, spare + job.pitch, spare + 2 * job.pitch, spare + 3 * job.pitch)

    count = _hull(buffer, at, length, lines)
    if count == 0:  # The line has no site. Even a line of zeros keeps its two ends on the hull.
        for x in range(0, length, MARGIN):
            store(buffer, at + x, splat(buffer, job.none))
        return

    _evaluate(buffer, lines, count, job, nearest, start)
    if job.place:
        _put_codes(buffer, at, lines.codes, job, nearest, start)

    # Copy the envelope back. Zeros stay, because the hull leaves out the inside of their runs.
    for x in range(0, length, MARGIN):
        old = load(buffer, at + x)
        new = load(buffer, lines.envelope + x)
        store(buffer, at + x, choose(old, zero, zero, new))


@jit.helper
def _hull(buffer: np.ndarray, at: int, length: int, lines: _Spare) -> int:
    """List the sites and the heights of the hull's points, and return their number."""
    jit.inline()
    sites = lines.sites
    heights = lines.heights
    no_site = splat(buffer, _NO_SITE)
    zero = splat(buffer, 0)

    # Cap the costs, and pad the line on both sides.
    store(buffer, at - MARGIN, no_site)
    for x in range(0, length, MARGIN):
        store(buffer, at + x, lower(load(buffer, at + x), no_site))
    store(buffer, at + length, no_site)
    store(buffer, at + length + MARGIN, no_site)

    # The two points on top of the stack are also kept in variables.
    count = 0
    top_site = 0
    top_height = 0
    prior_site = 0
    prior_height = 0
    for x in range(0, length, MARGIN):
        costs = load(buffer, at + x)

        # Inside a run of zeros, a pixel matters only to itself.
        neighbours = add(load(buffer, at + x - 1), load(buffer, at + x + 1))
        candidates = above(no_site, costs) & above(add(neighbours, costs), zero)

        # A corner of the hull lies below the chord between any two points on either side.
        if candidates:
            twice_costs = add(costs, costs)
            candidates &= _under_chord(buffer, at + x, 1, twice_costs)
            candidates &= _under_chord(buffer, at + x, 2, twice_costs)
            candidates &= _under_chord(buffer, at + x, 4, twice_costs)
            candidates &= _under_chord(buffer, at + x, 8, twice_costs)
            candidates &= _under_chord(buffer, at + x, MARGIN, twice_costs)

        while candidates:
            site = x + trailing_zeros(candidates)
            candidates &= candidates - 1
            height = buffer[np.uint64(at + site)] + site * site

            # Pop the top point unless the slope rises there. The slopes are cross-multiplied.
            while count > 1:
                slope_after = (height - top_height) * (top_site - prior_site)
                slope_before = (top_height - prior_height) * (site - top_site)
                if slope_after > slope_before:
                    break
                count -= 1
                top_site = prior_site
                top_height = prior_height
                prior_site = buffer[np.uint64(sites + count - 2)]
                prior_height = buffer[np.uint64(heights + count - 2)]

            buffer[np.uint64(sites + count)] = site
            buffer[np.uint64(heights + count)] = height
            prior_site = top_site
            prior_height = top_height
            top_site = site
            top_height = height
            count += 1
    return count


@jit.helper
def _evaluate(
    buffer: np.ndarray, lines: _Spare, count: int, job: Job, nearest: np.ndarray, start: int
) -> None:
    """Fill the spare lines with the cost and the code of the parabola that wins each position."""
    jit.inline()
    envelope, sites, heights, codes = lines
    length = job.length
    begin = 0
    for i in range(count):
        site = buffer[np.uint64(sites + i)]
        height = buffer[np.uint64(heights + i)]

        # The parabola wins up to and including the position where it ties with the next one.
        end = length
        if i + 1 < count:
            twice_apart = 2 * (buffer[np.uint64(sites + i + 1)] - site)
            rise = buffer[np.uint64(heights + i + 1)] - height
            end = min(int((rise + twice_apart) / twice_apart), length)

        cost = splat(buffer, height - site * site)
        code = nearest[start + site * job.inner] + site * job.place if job.place else 0
        code_in_lanes = splat(buffer, code)

        # Writing past `end` does no harm, because the next parabola starts there.
        x = begin
        while True:
            gaps = add(ramp(buffer), splat(buffer, x - site))
            store(buffer, envelope + x, add(multiply(gaps, gaps), cost))
            if job.place:
                store(buffer, codes + x, code_in_lanes)
            x += MARGIN
            if x >= end:
                break
        begin = max(begin, end)


@jit.helper
def as_doubles(like: np.ndarray, counts: Lanes) -> Lanes:
    """Convert a vector of counts below 2**52 to doubles, which few processors do directly."""
    jit.inline()
    bias = splat(like, _TWO_TO_THE_52)
    return subtract_floats(add(counts, bias), bias)


@jit.helper
def _splat_double(like: np.ndarray, number: float) -> Lanes:
    """Return a vector with the bits of a double in each lane."""
    jit.inline()
    return splat(like, np.float64(number).view(np.int64))


@jit.helper
def weighted(buffer: np.ndarray, at: int, spare: int, job: Job) -> None:
    """Take the envelope as `exact` does, but in doubles, with a weight and without codes."""
    zero = splat(buffer, 0)
    sites = spare + job.pitch
    count = _weighted_hull(buffer, at, sites, job)
    if count:
        _weighted_evaluate(buffer, at, sites, count, spare, job)
        for x in range(0, job.length, lanes(buffer)):
            old = load(buffer, at + x)
            new = load(buffer, spare + x)
            store(buffer, at + x, choose(old, zero, zero, new))


@jit.helper
def _weighted_hull(buffer: np.ndarray, at: int, sites: int, job: Job) -> int:
    """List the hull's sites as indices into the buffer, and return their number.

    Only differences of costs and of positions are compared. Adding x**2 to each cost would round
    away what tells near neighbours apart.
    """
    jit.inline()
    length = job.length
    lane_count = lanes(buffer)
    zero = splat(buffer, 0)
    doubles = buffer.view(np.float64)
    weight = np.int64(job.weight).view(np.float64)

    # Pad the line on both sides.
    no_site = splat(buffer, job.none)
    store(buffer, at - lane_count, no_site)
    store(buffer, at + length, no_site)
    store(buffer, at + length + lane_count, no_site)

    # The two sites on top of the stack are also kept in variables.
    count = 0
    top_site = 0
    top_cost = 0.0
    prior_site = 0
    prior_cost = 0.0
    for x in range(at, at + length, lane_count):
        costs = load(buffer, x)

        # Inside a run of zeros, a pixel matters only to itself.
        neighbours = add_floats(load(buffer, x - 1), load(buffer, x + 1))
        candidates = above(no_site, costs) & above(add_floats(neighbours, costs), zero)

        # Discard the points above the chord between two near neighbours.
        twice_costs = add_floats(costs, costs)
        reach = 1
        while candidates and reach <= lane_count:
            neighbours = add_floats(load(buffer, x - reach), load(buffer, x + reach))
            twice_chord = add_floats(neighbours, _splat_double(buffer, 2 * weight * reach * reach))
            candidates &= ~above(twice_costs, twice_chord)
            reach += reach

        while candidates:
            site = x + trailing_zeros(candidates)
            candidates &= candidates - 1
            cost = doubles[np.uint64(site)]

            # Pop the top site unless it lies below the chord from the prior site to the new one.
            while count > 1:
                left = float(top_site - prior_site)
                right = float(site - top_site)
                bend = (top_cost - prior_cost) * right - (cost - top_cost) * left
                if bend < weight * (left * right * (left + right)):
                    break
                count -= 1
                top_site = prior_site
                top_cost = prior_cost
                prior_site = buffer[np.uint64(sites + count - 2)] if count > 1 else top_site
                prior_cost = doubles[np.uint64(prior_site)]

            buffer[np.uint64(sites + count)] = site
            prior_site = top_site
            prior_cost = top_cost
            top_site = site
            top_cost = cost
            count += 1
    return count


@jit.helper
def _weighted_evaluate(
    buffer: np.ndarray, at: int, sites: int, count: int, envelope: int, job: Job
) -> None:
    """Fill the spare line at `envelope` with the cost of the parabola that wins each position."""
    jit.inline()
    length = job.length
    lane_count = lanes(buffer)
    doubles = buffer.view(np.float64)
    weight = np.int64(job.weight).view(np.float64)
    weights = splat(buffer, job.weight)
    lane_numbers = as_doubles(buffer, ramp(buffer))

    begin = 0
    for i in range(count):
        site = buffer[np.uint64(sites + i)]
        cost = doubles[np.uint64(site)]

        # The parabola wins up to and including the position where it ties with the next one.
        end = length
        if i + 1 < count:
            next_site = buffer[np.uint64(sites + i + 1)]
            rise = doubles[np.uint64(next_site)] - cost
            tie = rise / (2 * weight * (next_site - site)) + (site + next_site) / 2
            end = int(min(max(tie - at + 1, 0.0), length))

        cost_in_lanes = _splat_double(buffer, cost)
        x = begin
        while True:
            gaps = add_floats(lane_numbers, _splat_double(buffer, at + x - site))
            along = multiply_floats(weights, multiply_floats(gaps, gaps))
            store(buffer, envelope + x, add_floats(along, cost_in_lanes))
            x += lane_count
            if x >= end:
                break
        begin = max(begin, end)
