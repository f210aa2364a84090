"""The passes of a distance transform, in place wherever the types allow.

The first pass counts down the columns and back. Later ones copy a few lines into a buffer and
take the lower envelope of their pixels' costs. Doubles are handled as their bits, which for
numbers that are not negative have the same order.
"""

import functools
import math
from typing import Any, NamedTuple

import numpy as np

from gpumorph.backend.cpu import jit, threads
from gpumorph.backend.cpu.arithmetic import add, choose, lower, multiply, multiply_floats
from gpumorph.backend.cpu.envelope import EUCLIDEAN, cost, envelope
from gpumorph.backend.cpu.lanes import claim, lanes, load, load_truth, prefetch, splat, store
from gpumorph.backend.cpu.parabolas import MARGIN, MAX_COST, as_doubles
from gpumorph.backend.keys import bits_of, key_dtype
from gpumorph.planning.distance import METRICS
from gpumorph.planning.plan import DistancePass

_JOB = jit.record(
    *("length", "inner", "lines", "strips", "pitch", "batch", "total"),
    *("metric", "weight", "none", "absent", "to_true", "place", "counted"),
    *("result", "limit", "small"),
)
_COSTS, _SINGLES, _DOUBLES, _MARKS = range(4)
_RESULTS = [np.dtype(np.float32), np.dtype(np.float64), np.dtype(bool)]  # from _SINGLES on
_BYTES = jit.ReadOnly(np.int8)
_COLUMNS, _LINES = 4096, 16  # that an item takes at most, in the first pass and in later ones
_BATCH = 2**14  # pixels
_BUFFER_BYTES = 2**20


class _Launch(NamedTuple):
    kernel: jit.Kernel
    job: np.ndarray
    items: int
    scratch: tuple[int, Any]


def apply(
    step: DistancePass, source: np.ndarray, nearest: np.ndarray | None, owned: bool
) -> tuple[np.ndarray, np.ndarray | None]:
    """Run a pass. If `owned`, the source and `nearest` may be overwritten."""
    shape, width, work = source.shape, step.store.itemsize, 32 * source.size

    def run(launch: _Launch, *arrays: np.ndarray) -> None:
        kernel, job, items, scratch = launch
        threads.run(kernel.compiled(width), (*arrays, job), items=items, work=work, scratch=scratch)

    if step.first:
        costs = np.empty(shape, step.store)
        nearest = np.empty(shape, np.int64) if step.place else None
    else:
        costs = source if owned else source.copy()
        nearest = nearest if owned or nearest is None else nearest.copy()
    codes = np.empty(0, np.int64) if nearest is None else nearest.reshape(-1)
    if step.first:
        counting = _counting(step, shape, threads.count(work))
        run(counting, jit.keys_of(source), jit.keys_of(costs), codes)
        if step.result is None:
            return costs, nearest

    result, outs = costs, [np.empty(0, dtype) for dtype in _RESULTS]
    if step.result is not None:
        same_width = step.result.itemsize == width
        result = costs.view(step.result) if same_width else np.empty(shape, step.result)
        outs[_RESULTS.index(step.result)] = result.reshape(-1)
    run(_enveloping(step, shape), jit.keys_of(costs), codes, *outs)
    return result, nearest


@functools.lru_cache(maxsize=64)
def _counting(step: DistancePass, shape: tuple[int, ...], team: int) -> _Launch:
    outer, length, inner = _around(shape, step.axis)
    columns = -(-inner // max(-(-inner // _COLUMNS), -(-team // outer)))
    job, items = _job(step, (outer, length, inner), columns + -columns % 16)
    return _Launch(_count, job, items, (columns + 16, key_dtype(step.store)))


@functools.lru_cache(maxsize=64)
def _enveloping(step: DistancePass, shape: tuple[int, ...]) -> _Launch:
    outer, length, inner = _around(shape, step.axis)
    total = step.largest + (length - 1) ** (2 if step.metric == "euclidean" else 1)
    if step.first:  # There is no envelope left to take, so any cut into lines will do.
        size = math.prod(shape)
        length = max(n for n in range(1, 1025) if size % n == 0)
        outer, inner = size // length, 1
    pitch = MARGIN * (length // MARGIN + 4 | 1)  # An odd number of cache lines
    lines = max(min(inner, _LINES, _BUFFER_BYTES // (8 * pitch)), 1)
    job, items = _job(step, (outer, length, inner), lines)
    job["pitch"], job["small"] = pitch, total < 2**24
    if step.store == np.int32 and total < 2**31 - 1:
        if step.largest < MAX_COST and not step.place:
            return _Launch(_NARROW, job, items, ((lines + 4) * pitch, np.int32))
    elif step.store == np.int32 and step.result is not None and not step.first:
        job["absent"] = 2**63 - 1  # A true cost might equal the store's own mark.
    return _Launch(_WIDE, job, items, ((lines + 5) * pitch, np.int64))


def _around(shape: tuple[int, ...], axis: int) -> tuple[int, int, int]:
    return math.prod(shape[:axis]), shape[axis], math.prod(shape[axis + 1 :])


def _job(step: DistancePass, sizes: tuple[int, int, int], lines: int) -> tuple[np.ndarray, int]:
    """Return a kernel's arguments for strips of this many lines, and the number of its items."""
    (outer, length, inner), weighted = sizes, step.store.kind == "f"
    strips = -(-inner // lines)
    # Short lines are claimed many at a time, or the threads would fight over the counter.
    batch = -(-_BATCH // (length * min(lines, inner)))
    job = jit.pack(
        _JOB,
        length=length,
        inner=inner,
        lines=lines,
        strips=strips,
        pitch=0,
        batch=batch,
        total=outer * strips,
        metric=METRICS.index(step.metric),
        weight=bits_of(step.weight, step.store) if weighted else 0,
        none=bits_of(step.none, step.store),
        absent=bits_of(step.none, step.store),
        to_true=step.to_true,
        place=step.place,
        counted=step.first,
        result=_COSTS if step.result is None else _SINGLES + _RESULTS.index(step.result),
        limit=bits_of(step.limit or 0, np.dtype(np.float64 if weighted else np.int64)),
        small=False,
    )
    return job, -(-outer * strips // batch)


@jit.kernel(_BYTES, "out", np.int64, _JOB, "out", np.int64, int, int)
def _count(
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
    job, n = jobs[0], lanes(runs)
    length, inner, metric, weight, place = job.length, job.inner, job.metric, job.weight, job.place
    zero, one, far, none = (
        splat(runs, 0),
        splat(runs, 1),
        splat(runs, length),
        splat(runs, job.none),
    )
    flip = splat(runs, job.to_true)
    for _ in range(most):
        claimed = claim(counter)
        if claimed >= items:
            return
        for item in range(claimed * job.batch, min((claimed + 1) * job.batch, job.total)):
            column = item % job.strips * job.lines
            start, size = (
                item // job.strips * length * inner + column,
                min(job.lines, inner - column),
            )
            full = size & -n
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

            for x in range(size):
                runs[x] = length
            for y in range(length - 1, -1, -1):
                at, x = start + y * inner, 0
                while x < full and not place:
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
                    up = costs[at + x]
                    runs[x] = down = min(runs[x] + 1, length) if up else 0
                    gap = min(up, down)
                    costs[at + x] = cost(metric, weight, gap, 0) if gap < length else job.none
                    if place:
                        nearest[at + x] = (
                            -1 if gap == length else y - up if up <= down else y + down
                        )
                    x += 1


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
    start, stride, first, result = np.uint64(at), np.uint64(step), np.uint64(to), job["result"]
    none, limit, root = job["absent"], job["limit"], job["metric"] == EUCLIDEAN
    to_true, weighted = job["to_true"] != 0, job["weight"] != 0
    if result == _COSTS:
        for x in range(np.uint64(count)):
            costs[first + x] = buffer[start + x * stride]
    elif result == _MARKS:
        for x in range(np.uint64(count)):
            value = buffer[start + x * stride]
            marks[first + x] = ((value <= limit) & (value != none)) == to_true
    elif result == _SINGLES and root and job["small"] and not weighted:
        for x in range(np.uint64(count)):  # The square is exact, so its root is rounded once.
            value = np.int32(buffer[start + x * stride])
            singles[first + x] = math.sqrt(np.float32(np.inf if value == none else value))
    else:
        for x in range(np.uint64(count)):
            value = np.int64(buffer[start + x * stride])
            distance = value.view(np.float64) if weighted else np.inf if value == none else value
            distance = math.sqrt(distance) if root else distance
            if result == _SINGLES:
                singles[first + x] = distance
            else:
                doubles[first + x] = distance


@jit.helper
def _read(
    source: np.ndarray, start: int, lines: int, job: np.ndarray, buffer: np.ndarray, at: int
) -> None:
    """Copy neighbouring lines into rows of the buffer."""
    length, inner, pitch = (
        np.uint64(job["length"]),
        np.uint64(job["inner"]),
        np.uint64(job["pitch"]),
    )
    first, to = np.uint64(start), np.uint64(at)
    if inner == 1:
        for y in range(length):
            buffer[to + y] = source[first + y]
    else:
        for y in range(length):
            prefetch(source, start + y * inner + 2 * _LINES)  # for the next item
            for line in range(np.uint64(lines)):
                buffer[to + line * pitch + y] = source[first + y * inner + line]


def _pass(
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
    length, inner, pitch = job.length, job.inner, job.pitch
    for _ in range(most):
        claimed = claim(counter)
        if claimed >= items:
            return
        for item in range(claimed * job.batch, min((claimed + 1) * job.batch, job.total)):
            column = item % job.strips * job.lines
            start, lines = (
                item // job.strips * length * inner + column,
                min(job.lines, inner - column),
            )
            spare = MARGIN + lines * pitch
            _read(costs, start, lines, job, buffer, MARGIN)
            for line in range(0 if job.counted else lines):
                envelope(buffer, MARGIN + line * pitch, spare, job, nearest, start + line)
            if inner > 1 and job.result == _COSTS:  # Too little for each row to be worth a call
                for y in range(np.uint64(length)):
                    at, to = np.uint64(MARGIN) + y, np.uint64(start) + y * np.uint64(inner)
                    for line in range(np.uint64(lines)):
                        costs[to + line] = buffer[at + line * np.uint64(pitch)]
                continue
            rows, step, count = (1, 1, length) if inner == 1 else (length, pitch, lines)
            for y in range(rows):
                to = start + y * inner
                _write(buffer, MARGIN + y, step, count, to, job, costs, singles, doubles, marks)


_NARROW, _WIDE = (
    jit.Kernel(
        _pass, ("out", np.int64, np.float32, np.float64, np.bool_, _JOB, buffer, np.int64, int, int)
    )
    for buffer in (np.int32, np.int64)
)
