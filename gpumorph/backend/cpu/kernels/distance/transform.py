"""The kernels of `gpumorph.backend.cpu.distance.transform`, which describes their arguments.

The transform is separable. It takes one pass for each axis, and each pass is linear in the number
of pixels. A target is a pixel to which distances are measured. A strip is a set of neighbouring
lines along the axis of the pass; "down" and "up" are the two directions of that axis.
"""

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
from gpumorph.backend.cpu.kernels.distance.constants import EXTRA_MARGINS, Job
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

_NO_CODE = -1  # for a pixel that has no target
_SIGN_SHIFT = 63  # Shifting a code by this much gives -1 for `_NO_CODE`, and otherwise 0.
_SHAPE_AXES = 3  # A `SHAPE` argument always has this many lengths.


@jit.helper
def _name_nearest(
    costs: np.ndarray,
    steps: np.ndarray,
    nearest: np.ndarray,
    at: int,
    lines: int,
    y: int,
    too_far: int,
) -> None:
    """Give each pixel in row `y` of a strip the row of its nearest target. Up wins ties.

    `costs` has the steps up to a target, and `steps` the distances in the row below.
    """
    first = np.uint64(at)
    for x in range(np.uint64(lines)):
        up = costs[first + x]
        down = steps[x] + 1
        if down < up:
            row = y + down
        elif up == too_far:
            row = _NO_CODE
        else:
            row = y - up
        nearest[first + x] = row


def split(
    indices: np.ndarray,
    fields: np.ndarray,
    scratch: np.ndarray,
    counter: np.ndarray,
    items: int,
    most: int,
) -> None:
    """Fill each plane of `indices` with its field of the codes, which are in the last plane.

    A code of -1 gives -1 in every plane. An item is a block of pixels.
    """
    plane_size = len(indices) // len(fields)
    for _ in range(most):
        item = claim(counter)
        if item >= items:
            return

        start = item * BLOCK
        count = np.uint64(min(plane_size - item * BLOCK, BLOCK))
        codes = np.uint64(len(indices) - plane_size + start)
        for plane in range(len(fields)):
            to = np.uint64(plane * plane_size + start)
            shift = fields[plane].shift
            mask = fields[plane].mask
            # The last plane is overwritten in place. It has a loop of its own, because the other
            # loop runs on vectors only when its source and its destination do not overlap.
            if to == codes:
                for x in range(count):
                    code = indices[codes + x]
                    indices[codes + x] = ((code >> shift) & mask) | (code >> _SIGN_SHIFT)
            else:
                for x in range(count):
                    code = indices[codes + x]
                    indices[to + x] = ((code >> shift) & mask) | (code >> _SIGN_SHIFT)


@jit.helper
def _locate_strip(job: Job, strip: int) -> tuple[int, int]:
    """Return the first pixel of a strip, and how many lines the strip has."""
    jit.inline()
    column = strip % job.strips * job.lines
    start = strip // job.strips * job.length * job.inner + column
    return start, min(job.lines, job.inner - column)


@jit.helper
def _count_down(
    mask: np.ndarray, costs: np.ndarray, steps: np.ndarray, job: Job, start: int, lines: int
) -> None:
    """Give each pixel of a strip its steps from the last target above, or `job.length` if none.

    `steps` is scratch space for the counts of one row.
    """
    jit.compact()
    length = job.length
    inner = job.inner
    lane_count = lanes(steps)
    target = splat(steps, job.to_true)
    in_vectors = lines & -lane_count  # the lines, rounded down to whole vectors
    zero = splat(steps, 0)
    one = splat(steps, 1)
    too_far = splat(steps, length)

    for x in range(lines):
        steps[x] = length

    for at in range(start, start + length * inner, inner):
        x = 0
        while x < in_vectors:
            pixels = load_truth(mask, at + x, steps)
            one_more = lower(add(load(steps, x), one), too_far)
            counts = choose(pixels, target, zero, one_more)
            prefetch(mask, at + x + 2 * inner)
            prefetch(costs, at + x + 2 * inner)
            store(steps, x, counts)
            store(costs, at + x, counts)
            x += lane_count
        while x < lines:
            is_target = (mask[at + x] != 0) == job.to_true
            gap = 0 if is_target else min(steps[x] + 1, length)
            costs[at + x] = gap
            steps[x] = gap
            x += 1


@jit.helper
def _count_up(
    costs: np.ndarray, nearest: np.ndarray, steps: np.ndarray, job: Job, start: int, lines: int
) -> None:
    """Take the targets below each pixel into account, and turn the counts of steps into costs."""
    jit.compact()
    length = job.length
    inner = job.inner
    metric = job.metric
    weight = job.weight
    place = job.place
    lane_count = lanes(steps)
    one = splat(steps, 1)
    too_far = splat(steps, length)
    none = splat(steps, job.none)
    in_vectors = lines & -lane_count  # the lines, rounded down to whole vectors

    for x in range(lines):
        steps[x] = length

    for y in range(length - 1, -1, -1):
        at = start + y * inner
        x = 0
        if place:
            _name_nearest(costs, steps, nearest, at, lines, y, length)
        while x < in_vectors:
            # The row below offers its distance to the nearest target in either direction. If that
            # target is above, the offer is too large and loses, so it does no harm.
            gaps = lower(add(load(steps, x), one), load(costs, at + x))
            prefetch(costs, at + x - 2 * inner)
            store(steps, x, gaps)
            if weight:
                own = as_doubles(steps, gaps)
                own = multiply_floats(own, own) if metric == EUCLIDEAN else own
                own = multiply_floats(splat(steps, weight), own)
            else:
                own = multiply(gaps, gaps) if metric == EUCLIDEAN else gaps
            store(costs, at + x, choose(gaps, too_far, none, own))
            x += lane_count
        while x < lines:
            gap = min(steps[x] + 1, costs[at + x])
            steps[x] = gap
            costs[at + x] = cost(metric, weight, gap, 0) if gap < length else job.none
            x += 1


def count(
    mask: np.ndarray,
    costs: np.ndarray,
    nearest: np.ndarray,
    jobs: np.ndarray,
    steps: np.ndarray,
    counter: np.ndarray,
    items: int,
    most: int,
) -> None:
    """Run the first pass: count the steps since the last target, down each line and then up.

    The pass reads `mask`, and writes `costs` and any codes in `nearest`. An item is a batch of
    strips.
    """
    jit.compact()
    job = jobs[0]
    for _ in range(most):
        item = claim(counter)
        if item >= items:
            return
        for strip in range(item * job.batch, min((item + 1) * job.batch, job.total)):
            start, lines = _locate_strip(job, strip)
            _count_down(mask, costs, steps, job, start, lines)
            _count_up(costs, nearest, steps, job, start, lines)


@jit.helper
def _write(
    buffer: np.ndarray,
    at: int,
    step: int,
    count: int,
    to: int,
    job: Job,
    costs: np.ndarray,
    singles: np.ndarray,
    doubles: np.ndarray,
    marks: np.ndarray,
) -> None:
    """Convert `count` costs, which lie `step` apart from `buffer[at]` on, to the job's result.

    They go to consecutive pixels from `to` on, in whichever of the last four arrays the job names.
    """
    start = np.uint64(at)
    stride = np.uint64(step)
    first = np.uint64(to)
    result = job.result
    absent = job.absent
    limit = job.limit
    is_squared = job.metric == EUCLIDEAN
    to_true = job.to_true != 0
    is_weighted = job.weight != 0

    if result == COSTS:
        for x in range(np.uint64(count)):
            costs[first + x] = buffer[start + x * stride]
    elif result == MARKS:
        for x in range(np.uint64(count)):
            value = buffer[start + x * stride]
            is_within = (value <= limit) & (value != absent)
            marks[first + x] = is_within == to_true
    elif result == SINGLES and job.fits_float32 and not is_weighted:
        # The cost is exact as a float32, so its root is rounded only once.
        for x in range(np.uint64(count)):
            value = np.int32(buffer[start + x * stride])
            single = np.float32(np.inf if value == absent else value)
            singles[first + x] = math.sqrt(single) if is_squared else single
    else:
        for x in range(np.uint64(count)):
            value = np.int64(buffer[start + x * stride])
            distance: Any
            if is_weighted:
                distance = value.view(np.float64)
            elif value == absent:
                distance = np.inf
            else:
                distance = value
            distance = math.sqrt(distance) if is_squared else distance
            if result == SINGLES:
                singles[first + x] = distance
            else:
                doubles[first + x] = distance


@jit.helper
def _read(costs: np.ndarray, start: int, lines: int, job: Job, buffer: np.ndarray, at: int) -> None:
    """Copy a strip into the buffer from `at` on, so that each line is contiguous there."""
    length = np.uint64(job.length)
    inner = np.uint64(job.inner)
    pitch = np.uint64(job.pitch)
    first = np.uint64(start)
    to = np.uint64(at)
    if inner == 1:
        for y in range(length):
            buffer[to + y] = costs[first + y]
    else:
        for y in range(length):
            prefetch(costs, start + y * inner + 2 * LINES)  # for a strip that comes soon
            for line in range(np.uint64(lines)):
                buffer[to + line * pitch + y] = costs[first + y * inner + line]


@jit.helper
def _city_block_in_place(costs: np.ndarray, at: int, length: int, step: int, lines: int) -> None:
    """Pass city-block costs down a strip and back up, without the buffer.

    A pixel gets min(own - 1, previous) + 1. Adding last keeps the cost `none` from overflowing.
    """
    lane_count = lanes(costs)
    one = splat(costs, 1)
    for _direction in range(2):
        for _row in range(length - 1):
            x = 0
            to = at + step
            while x + lane_count <= lines:
                own_less_one = add(load(costs, to + x), splat(costs, -1))
                store(costs, to + x, add(lower(own_less_one, load(costs, at + x)), one))
                x += lane_count
            while x < lines:
                costs[to + x] = min(costs[to + x] - 1, costs[at + x]) + 1
                x += 1
            at = to
        step = -step


@jit.helper
def _all_zero(costs: np.ndarray, start: int, lines: int, job: Job) -> bool:
    """Tell whether every cost in a strip is 0."""
    if job.inner == 1:  # The strip is one contiguous line.
        rows = 1
        row_length = job.length
    else:
        rows = job.length
        row_length = lines

    for y in range(rows):
        first = np.uint64(start + y * job.inner)
        has_nonzero = False
        for x in range(np.uint64(row_length)):
            has_nonzero |= costs[first + x] != 0
        if has_nonzero:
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
    """Run a later pass: copy each strip to `buffer`, take its lines' envelopes, and write them out.

    `job.result` says whether they go back to `costs`, or to `singles`, `doubles` or `marks`. Any
    codes in `nearest` are updated in place. An item is a batch of strips.
    """
    job = jobs[0]
    length = job.length
    inner = job.inner
    pitch = job.pitch
    for _ in range(most):
        item = claim(counter)
        if item >= items:
            return
        for strip in range(item * job.batch, min((item + 1) * job.batch, job.total)):
            start, lines = _locate_strip(job, strip)
            if job.result == COSTS and not job.place and _all_zero(costs, start, lines, job):
                continue  # Much of a scanned volume is background, whose costs stay 0.
            if job.metric == CITYBLOCK and job.result == COSTS and not (job.weight or job.place):
                _city_block_in_place(costs, start, length, inner, lines)
                continue

            spare = MARGIN + lines * pitch
            _read(costs, start, lines, job, buffer, MARGIN)
            unfinished_lines = 0 if job.only_convert else lines
            for line in range(unfinished_lines):
                envelope(buffer, MARGIN + line * pitch, spare, job, nearest, start + line)

            # Copying a row of a strip is too little work to be worth a call of `_write`.
            if inner > 1 and job.result == COSTS:
                for y in range(np.uint64(length)):
                    at = np.uint64(MARGIN) + y
                    to = np.uint64(start) + y * np.uint64(inner)
                    for line in range(np.uint64(lines)):
                        costs[to + line] = buffer[at + line * np.uint64(pitch)]
                continue

            if inner == 1:  # The strip is one contiguous line.
                rows = 1
                step = 1
                count = length
            else:
                rows = length
                step = pitch
                count = lines
            for y in range(rows):
                to = start + y * inner
                _write(buffer, MARGIN + y, step, count, to, job, costs, singles, doubles, marks)


# The two kernels again, in a form that `whole` can call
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
    """Run a pass along each axis of a crop, each pass as a single item.

    `passes` has a job for each axis, whose sizes are not filled in. `jobs` is room for the one job
    that is running, and `counter` is room for its counter.
    """
    for number in range(len(passes)):
        axis = _SHAPE_AXES - len(passes) + number
        outer = 1
        inner = 1
        for other in range(_SHAPE_AXES):
            outer *= shape[other] if other < axis else 1
            inner *= shape[other] if other > axis else 1

        jobs[0] = passes[number]
        counter[0] = 0
        job = jobs[0]
        job.length = shape[axis]
        job.inner = inner
        job.pitch = MARGIN * (shape[axis] // MARGIN + EXTRA_MARGINS)
        job.lines = min(inner, LINES if number else len(buffer))
        job.strips = (inner - 1) // job.lines + 1
        strips = outer * job.strips
        job.total = strips
        job.batch = strips

        if number:
            _envelopes(costs, nearest, singles, doubles, marks, jobs, buffer, counter, 1, 1)
        else:
            _count(mask, costs, nearest, jobs, buffer, counter, 1, 1)
