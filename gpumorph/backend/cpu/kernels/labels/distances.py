"""The kernel of `gpumorph.backend.cpu.labels.distances`: the cost of reaching a run's ends."""

from typing import Any

import numpy as np

from gpumorph.backend.cpu.kernels import jit
from gpumorph.backend.cpu.kernels.bits import trailing_zeros, unequal
from gpumorph.backend.cpu.kernels.constants import EUCLIDEAN
from gpumorph.backend.cpu.kernels.lanes import claim, lanes, load, prefetch, splat


@jit.helper
def _cost(gap: Any, squared: bool, weight: int) -> Any:
    """With a weight, costs are doubles' bits."""
    jit.inline()
    steps = gap * gap if squared else gap
    if weight:
        return np.float64(np.int64(weight).view(np.float64) * steps).view(np.int64)
    return steps


@jit.helper
def _across(
    labels: np.ndarray, costs: np.ndarray, gaps: np.ndarray, job: Any, start: int, size: int
) -> None:
    """Count down some columns and up again. A gap of 0 has met no other value yet."""
    key = costs.dtype.type
    at = start
    count = np.uint64(size)
    squared = job.metric == EUCLIDEAN
    weight = job.weight
    none = key(job.none)
    step = job.inner
    for turn in range(2):
        fresh = job.first and not turn
        for x in range(count):
            gaps[x] = 0
        for y in range(job.length):
            at += step if y else 0
            here = np.uint64(at)
            there = np.uint64(at - step if y else at)
            some = False
            for x in range(0, size, 16):
                prefetch(labels, at + 3 * step + x)
                prefetch(costs, at + 3 * step + x)
            for x in range(count):
                some |= labels[here + x] != 0
            for x in range(count if fresh else np.uint64(0)):
                costs[here + x] = none if labels[here + x] else key(0)
            for x in range(count if some else np.uint64(0)):  # The background's gaps do not count.
                gap = (
                    key(gaps[x] + key(gaps[x] != 0))
                    if labels[here + x] == labels[there + x]
                    else key(1)
                )
                offer = (
                    key(_cost(gap, squared, weight))
                    if weight
                    else key(gap * (gap if squared else key(1)))
                )
                gaps[x], costs[here + x] = gap, min(costs[here + x], offer if gap else none)
        step = -step


@jit.helper
def _along(labels: np.ndarray, costs: np.ndarray, job: Any, start: int) -> None:
    """Go through one row, run by run."""
    squared = job.metric == EUCLIDEAN
    weight = job.weight
    length = job.length
    n = lanes(labels)
    key = costs.dtype.type
    begin = start
    last = start + length
    while begin < last:
        own = labels[np.uint64(begin)]
        end = begin
        while end + n <= last:
            others = unequal(load(labels, end), splat(labels, own))
            end += trailing_zeros(others) if others else n
            if others:
                break
        while end < last and labels[np.uint64(end)] == own:
            end += 1
        first = np.uint64(begin)
        size = np.uint64(end - begin)
        for x in range(size if job.first else np.uint64(0)):
            costs[first + x] = job.none if own else 0
        if own and end - begin < length:
            behind = key(1 if begin > start else length)
            ahead = key(end - begin + (0 if end < last else length))
            for x in range(size):
                gap = key(min(key(behind + key(x)), key(ahead - key(x))))
                costs[first + x] = min(costs[first + x], key(_cost(gap, squared, weight)))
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
    job = jobs[0]
    for _ in range(most):
        claimed = claim(counter)
        if claimed >= items:
            return
        for item in range(claimed * job.batch, min((claimed + 1) * job.batch, job.total)):
            column = item % job.strips * job.lines
            start = item // job.strips * job.length * job.inner + column
            if job.inner == 1:
                _along(labels, costs, job, start)
            else:
                _across(labels, costs, gaps, job, start, min(job.lines, job.inner - column))
