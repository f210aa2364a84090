"""The kernel of `gpumorph.backend.cpu.labels.distances`: the cost of reaching a run's ends.

Each pixel's cost is lowered to that of the nearest pixel of another value on its line. That takes
one scan in each direction across the rows, or one pass over the runs along a row.
"""

import numpy as np

from gpumorph.backend.cpu.kernels import jit
from gpumorph.backend.cpu.kernels.bits import trailing_zeros, unequal
from gpumorph.backend.cpu.kernels.constants import EUCLIDEAN
from gpumorph.backend.cpu.kernels.lanes import claim, lanes, load, prefetch, splat

_PREFETCH_ROWS = 3  # ahead
_PREFETCH_STEP = 16  # elements, which are a cache line of 32-bit costs


@jit.helper
def _cost(gap: int, is_squared: bool, weight: int) -> int | np.int64:
    """Return the cost of so many steps.

    A `weight` other than 0 has the bits of a double, and so has the result. Doubles that are not
    negative order as their bits do.
    """
    jit.inline()
    steps = gap * gap if is_squared else gap
    if weight:
        return np.float64(np.int64(weight).view(np.float64) * steps).view(np.int64)
    return steps


@jit.helper
def _across(
    labels: np.ndarray, costs: np.ndarray, gaps: np.ndarray, job: np.record, start: int, size: int
) -> None:
    """Scan down `size` neighbouring columns from `start`, and up again.

    `gaps` has each column's steps since the last other value, or 0 if there has been none yet.
    """
    narrow = costs.dtype.type  # Numba would widen every sum to 64 bits, and so halve the lanes.
    at = start
    count = np.uint64(size)
    zero = np.uint64(0)
    is_squared = job.metric == EUCLIDEAN
    weight = job.weight
    none = narrow(job.none)
    step = job.inner

    for scan in range(2):
        initialises = job.first and scan == 0
        for x in range(count):
            gaps[x] = 0
        for y in range(job.length):
            at += step if y else 0
            here = np.uint64(at)
            before = np.uint64(at - step if y else at)
            for x in range(0, size, _PREFETCH_STEP):
                prefetch(labels, at + _PREFETCH_ROWS * step + x)
                prefetch(costs, at + _PREFETCH_ROWS * step + x)

            has_labels = False
            for x in range(count):
                has_labels |= labels[here + x] != 0

            new_costs = count if initialises else zero
            for x in range(new_costs):
                costs[here + x] = none if labels[here + x] else narrow(0)

            # The background's gaps do not count, so a row with no labels is skipped.
            new_gaps = count if has_labels else zero
            for x in range(new_gaps):
                if labels[here + x] == labels[before + x]:
                    gap = narrow(gaps[x] + narrow(gaps[x] != 0))  # A gap of 0 stays 0.
                else:
                    gap = narrow(1)
                if weight:
                    offer = narrow(_cost(gap, is_squared, weight))
                else:
                    offer = narrow(gap * (gap if is_squared else narrow(1)))
                cost = min(costs[here + x], offer if gap else none)
                gaps[x] = gap
                costs[here + x] = cost
        step = -step


@jit.helper
def _along(labels: np.ndarray, costs: np.ndarray, job: np.record, start: int) -> None:
    """Go through the row that begins at `start`, run by run."""
    is_squared = job.metric == EUCLIDEAN
    weight = job.weight
    length = job.length
    n = lanes(labels)
    narrow = costs.dtype.type
    begin = start
    row_end = start + length

    while begin < row_end:
        # Find the run's end, by vectors and then pixel by pixel.
        label = labels[np.uint64(begin)]
        end = begin
        while end + n <= row_end:
            others = unequal(load(labels, end), splat(labels, label))
            end += trailing_zeros(others) if others else n
            if others:
                break
        while end < row_end and labels[np.uint64(end)] == label:
            end += 1

        first = np.uint64(begin)
        size = np.uint64(end - begin)
        new_costs = size if job.first else np.uint64(0)
        for x in range(new_costs):
            costs[first + x] = job.none if label else 0

        if label and end - begin < length:
            # These are the steps from the run's first pixel to the other values on either side.
            # The border is no other value, so a side at the border is put too far away to win.
            behind = narrow(1 if begin > start else length)
            ahead = narrow(end - begin + (0 if end < row_end else length))
            for x in range(size):
                gap = narrow(min(narrow(behind + narrow(x)), narrow(ahead - narrow(x))))
                costs[first + x] = min(costs[first + x], narrow(_cost(gap, is_squared, weight)))
        begin = end


def run_ends(
    labels: np.ndarray,
    costs: np.ndarray,
    jobs: np.ndarray,
    gaps: np.ndarray,
    counter: np.ndarray,
    items: int,
    most: int,
) -> None:
    """Lower `costs` along one axis, or in the first pass write them. An item is a batch of strips.

    A strip is some neighbouring lines along the axis, and `gaps` is room for a count for each.
    """
    job = jobs[0]
    for _ in range(most):
        item = claim(counter)
        if item >= items:
            return
        for strip in range(item * job.batch, min((item + 1) * job.batch, job.total)):
            column = strip % job.strips * job.lines
            start = strip // job.strips * job.length * job.inner + column
            if job.inner == 1:
                _along(labels, costs, job, start)
            else:
                _across(labels, costs, gaps, job, start, min(job.lines, job.inner - column))
