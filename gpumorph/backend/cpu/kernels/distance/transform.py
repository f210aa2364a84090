"""The kernels of `gpumorph.backend.cpu.distance.transform`, which explains them."""

import math
from typing import Any

import numpy as np

from gpumorph.backend.cpu.kernels import jit
from gpumorph.backend.cpu.kernels.arithmetic import add, choose, lower, multiply, multiply_floats
from gpumorph.backend.cpu.kernels.constants import (
    BLOCK,
    CITYBLOCK,
    COSTS,
    EUCLIDEAN,
    LINES,
    MARGIN,
    MARKS,
    SINGLES,
)
from gpumorph.backend.cpu.kernels.distance.envelope import cost, envelope
from gpumorph.backend.cpu.kernels.distance.parabolas import as_doubles
from gpumorph.backend.cpu.kernels.lanes import (
    claim,
    lanes,
    load,
    load_truth,
    prefetch,
    splat,
    store,
)


@jit.helper
def _name_nearest(
    costs: np.ndarray, runs: np.ndarray, nearest: np.ndarray, at: int, size: int, y: int, far: int
) -> None:
    """Choose between the steps up to a target, and those from the row below. Up wins ties."""
    first = np.uint64(at)
    for x in range(np.uint64(size)):
        up = costs[first + x]
        down = runs[x] + 1
        nearest[first + x] = y + down if down < up else -1 if up == far else y - up


def split(
    indices: np.ndarray,
    fields: np.ndarray,
    scratch: np.ndarray,
    counter: np.ndarray,
    items: int,
    most: int,
) -> None:
    """Fill each plane with its field of the codes in the last. A code of -1 gives -1."""
    size = len(indices) // len(fields)
    for _ in range(most):
        item = claim(counter)
        if item >= items:
            return
        start = item * BLOCK
        count = np.uint64(min(size - item * BLOCK, BLOCK))
        codes = np.uint64(len(indices) - size + start)
        for plane in range(len(fields)):
            to = np.uint64(plane * size + start)
            shift = fields[plane].shift
            mask = fields[plane].mask
            if to == codes:  # Told apart, or the overlap would keep the loop from vectors.
                for x in range(count):
                    code = indices[codes + x]
                    indices[codes + x] = code >> shift & mask | code >> 63
            else:
                for x in range(count):
                    code = indices[codes + x]
                    indices[to + x] = code >> shift & mask | code >> 63


@jit.helper
def _strip(job: Any, item: int) -> tuple[int, int]:
    """Return where an item's lines start, and how many lie side by side."""
    jit.inline()
    column = item % job.strips * job.lines
    return item // job.strips * job.length * job.inner + column, min(job.lines, job.inner - column)


@jit.helper
def _count_down(
    mask: np.ndarray, costs: np.ndarray, runs: np.ndarray, job: Any, start: int, size: int
) -> None:
    """Give each pixel its steps from the last target above it."""
    jit.compact()
    length = job.length
    inner = job.inner
    n = lanes(runs)
    flip = splat(runs, job.to_true)
    full = size & -n
    zero = splat(runs, 0)
    one = splat(runs, 1)
    far = splat(runs, length)
    for x in range(size):
        runs[x] = length
    for at in range(start, start + length * inner, inner):
        x = 0
        while x < full:
            run = choose(
                load_truth(mask, at + x, runs),
                flip,
                zero,
                lower(add(load(runs, x), one), far),
            )
            prefetch(mask, at + x + 2 * inner)
            prefetch(costs, at + x + 2 * inner)
            store(runs, x, run)
            store(costs, at + x, run)
            x += n
        while x < size:
            target = (mask[at + x] != 0) == job.to_true
            costs[at + x] = runs[x] = 0 if target else min(runs[x] + 1, length)
            x += 1


@jit.helper
def _count_up(
    costs: np.ndarray, nearest: np.ndarray, runs: np.ndarray, job: Any, start: int, size: int
) -> None:
    """Take the targets below into account, and turn steps into costs."""
    jit.compact()
    length = job.length
    inner = job.inner
    metric = job.metric
    weight = job.weight
    place = job.place
    n = lanes(runs)
    one = splat(runs, 1)
    far = splat(runs, length)
    none = splat(runs, job.none)
    full = size & -n
    for x in range(size):
        runs[x] = length
    for y in range(length - 1, -1, -1):
        at = start + y * inner
        x = 0
        if place:
            _name_nearest(costs, runs, nearest, at, size, y, length)
        while x < full:
            # What comes from below is the nearest target either way, which does no harm.
            gaps = lower(add(load(runs, x), one), load(costs, at + x))
            prefetch(costs, at + x - 2 * inner)
            store(runs, x, gaps)
            if weight:
                own = as_doubles(runs, gaps)
                own = multiply_floats(own, own) if metric == EUCLIDEAN else own
                own = multiply_floats(splat(runs, weight), own)
            else:
                own = multiply(gaps, gaps) if metric == EUCLIDEAN else gaps
            store(costs, at + x, choose(gaps, far, none, own))
            x += n
        while x < size:
            runs[x] = gap = min(runs[x] + 1, costs[at + x])
            costs[at + x] = cost(metric, weight, gap, 0) if gap < length else job.none
            x += 1


def count(
    mask: np.ndarray,
    costs: np.ndarray,
    nearest: np.ndarray,
    jobs: np.ndarray,
    runs: np.ndarray,
    counter: np.ndarray,
    items: int,
    most: int,
) -> None:
    """Count the steps since the last target, down each column and then up."""
    jit.compact()
    job = jobs[0]
    for _ in range(most):
        claimed = claim(counter)
        if claimed >= items:
            return
        for item in range(claimed * job.batch, min((claimed + 1) * job.batch, job.total)):
            start, size = _strip(job, item)
            _count_down(mask, costs, runs, job, start, size)
            _count_up(costs, nearest, runs, job, start, size)


@jit.helper
def _write(
    buffer: np.ndarray,
    at: int,
    step: int,
    count: int,
    to: int,
    job: np.ndarray,
    costs: np.ndarray,
    singles: np.ndarray,
    doubles: np.ndarray,
    marks: np.ndarray,
) -> None:
    """Write `count` costs that lie `step` apart to consecutive pixels, as the job's result."""
    start = np.uint64(at)
    stride = np.uint64(step)
    first = np.uint64(to)
    result = job["result"]
    none = job["absent"]
    limit = job["limit"]
    root = job["metric"] == EUCLIDEAN
    to_true = job["to_true"] != 0
    weighted = job["weight"] != 0
    if result == COSTS:
        for x in range(np.uint64(count)):
            costs[first + x] = buffer[start + x * stride]
    elif result == MARKS:
        for x in range(np.uint64(count)):
            value = buffer[start + x * stride]
            marks[first + x] = ((value <= limit) & (value != none)) == to_true
    elif result == SINGLES and job["small"] and not weighted:
        for x in range(np.uint64(count)):  # The cost is exact, so its root is rounded once.
            value = np.int32(buffer[start + x * stride])
            single = np.float32(np.inf if value == none else value)
            singles[first + x] = math.sqrt(single) if root else single
    else:
        for x in range(np.uint64(count)):
            value = np.int64(buffer[start + x * stride])
            distance = value.view(np.float64) if weighted else np.inf if value == none else value
            distance = math.sqrt(distance) if root else distance
            if result == SINGLES:
                singles[first + x] = distance
            else:
                doubles[first + x] = distance


@jit.helper
def _read(
    source: np.ndarray, start: int, lines: int, job: np.ndarray, buffer: np.ndarray, at: int
) -> None:
    """Copy neighbouring lines into rows of the buffer."""
    length = np.uint64(job["length"])
    inner = np.uint64(job["inner"])
    pitch = np.uint64(job["pitch"])
    first = np.uint64(start)
    to = np.uint64(at)
    if inner == 1:
        for y in range(length):
            buffer[to + y] = source[first + y]
    else:
        for y in range(length):
            prefetch(source, start + y * inner + 2 * LINES)  # for the next item
            for line in range(np.uint64(lines)):
                buffer[to + line * pitch + y] = source[first + y * inner + line]


@jit.helper
def _step_down_and_up(costs: np.ndarray, at: int, length: int, step: int, lines: int) -> None:
    """Pass city-block costs on along neighbouring lines, where they lie."""
    n = lanes(costs)
    one = splat(costs, 1)
    for _ in range(2):
        for _ in range(length - 1):
            x = 0
            to = at + step
            while x + n <= lines:  # Adding last keeps the cost of no pixel from overflowing.
                own = add(load(costs, to + x), splat(costs, -1))
                store(costs, to + x, add(lower(own, load(costs, at + x)), one))
                x += n
            while x < lines:
                costs[to + x] = min(costs[to + x] - 1, costs[at + x]) + 1
                x += 1
            at = to
        step = -step


@jit.helper
def _all_zero(costs: np.ndarray, start: int, lines: int, job: Any) -> bool:
    rows, count = (1, job.length) if job.inner == 1 else (job.length, lines)
    for y in range(rows):
        first = np.uint64(start + y * job.inner)
        some = False
        for x in range(np.uint64(count)):
            some |= costs[first + x] != 0
        if some:
            return False
    return True


def envelopes(
    costs: np.ndarray,
    nearest: np.ndarray,
    singles: np.ndarray,
    doubles: np.ndarray,
    marks: np.ndarray,
    jobs: np.ndarray,
    buffer: np.ndarray,
    counter: np.ndarray,
    items: int,
    most: int,
) -> None:
    job = jobs[0]
    length = job.length
    inner = job.inner
    pitch = job.pitch
    for _ in range(most):
        claimed = claim(counter)
        if claimed >= items:
            return
        for item in range(claimed * job.batch, min((claimed + 1) * job.batch, job.total)):
            start, lines = _strip(job, item)
            if job.result == COSTS and not job.place and _all_zero(costs, start, lines, job):
                continue  # Much of a scan is background.
            if job.metric == CITYBLOCK and job.result == COSTS and not (job.weight or job.place):
                _step_down_and_up(costs, start, length, inner, lines)
                continue
            spare = MARGIN + lines * pitch
            _read(costs, start, lines, job, buffer, MARGIN)
            for line in range(0 if job.counted else lines):
                envelope(buffer, MARGIN + line * pitch, spare, job, nearest, start + line)
            if inner > 1 and job.result == COSTS:  # Too little for each row to be worth a call
                for y in range(np.uint64(length)):
                    at = np.uint64(MARGIN) + y
                    to = np.uint64(start) + y * np.uint64(inner)
                    for line in range(np.uint64(lines)):
                        costs[to + line] = buffer[at + line * np.uint64(pitch)]
                continue
            rows, step, count = (1, 1, length) if inner == 1 else (length, pitch, lines)
            for y in range(rows):
                to = start + y * inner
                _write(buffer, MARGIN + y, step, count, to, job, costs, singles, doubles, marks)


_count = jit.helper(count)
_envelopes = jit.helper(envelopes)


def whole(
    mask: np.ndarray,
    costs: np.ndarray,
    nearest: np.ndarray,
    singles: np.ndarray,
    doubles: np.ndarray,
    marks: np.ndarray,
    shape: tuple[int, int, int],
    passes: np.ndarray,
    jobs: np.ndarray,
    buffer: np.ndarray,
    counter: np.ndarray,
) -> None:
    """Run a pass along each axis of a crop, each as one item. `jobs` is room for one job."""
    for number in range(len(passes)):
        axis = 3 - len(passes) + number
        outer = 1
        inner = 1
        for other in range(3):
            outer *= shape[other] if other < axis else 1
            inner *= shape[other] if other > axis else 1
        jobs[0] = passes[number]
        counter[0] = 0
        job = jobs[0]
        job.length = shape[axis]
        job.inner = inner
        job.pitch = MARGIN * (shape[axis] // MARGIN + 4)
        job.lines = min(inner, LINES if number else len(buffer))
        job.strips = (inner - 1) // job.lines + 1
        job.total = job.batch = outer * job.strips
        if number:
            _envelopes(costs, nearest, singles, doubles, marks, jobs, buffer, counter, 1, 1)
        else:
            _count(mask, costs, nearest, jobs, buffer, counter, 1, 1)
