"""The passes of a distance transform, in place wherever the types allow.

The first pass counts down the columns and back. Later ones copy a few lines into a buffer and
take the lower envelope of their pixels' costs. Doubles are handled as their bits, which for
numbers that are not negative have the same order.
"""

import math

import numpy as np

from gpumorph.backend.cpu import jit, threads
from gpumorph.backend.cpu.envelope import (
    EUCLIDEAN,
    MARGIN,
    MAX_PARABOLA,
    cost,
    envelope,
)
from gpumorph.backend.cpu.lanes import claim
from gpumorph.backend.keys import bits_of
from gpumorph.planning.distance import METRICS
from gpumorph.planning.plan import DistancePass

_JOB = jit.record(
    *("length", "inner", "lines", "strips", "pitch"),
    *("metric", "weight", "none", "absent", "to_true", "place", "counted"),
    *("result", "limit", "small"),
)
_COSTS, _SINGLES, _DOUBLES, _MARKS = range(4)
_RESULTS = {"float32": _SINGLES, "float64": _DOUBLES, "bool": _MARKS}
_BYTES = jit.ReadOnly(np.int8)
_COLUMNS, _LINES = 2048, 16  # that an item takes at most, in the first pass and in later ones
_BUFFER_BYTES = 2**20


def apply(
    step: DistancePass, source: np.ndarray, nearest: np.ndarray | None, owned: bool
) -> tuple[np.ndarray, np.ndarray | None]:
    """Run a pass. If `owned`, the source and `nearest` may be overwritten."""
    shape, width, weighted = source.shape, step.store.itemsize, step.store.kind == "f"
    length, inner = shape[step.axis], math.prod(shape[step.axis + 1 :])
    outer, work = source.size // (length * inner), 32 * source.size
    total = step.largest + (length - 1) ** 2
    fields = {
        "length": length,
        "inner": inner,
        "metric": METRICS.index(step.metric),
        "weight": bits_of(step.weight, step.store) if weighted else 0,
        "none": bits_of(step.none, step.store),
        "absent": bits_of(step.none, step.store),
        "to_true": step.to_true,
        "place": step.place,
        "counted": step.first,
        "result": _COSTS if step.result is None else _RESULTS[step.result.name],
        "limit": bits_of(step.limit or 0, np.dtype(np.float64 if weighted else np.int64)),
        "small": total < 2**24,
    }

    def run(
        kernel: jit.Kernel,
        arrays: tuple[np.ndarray, ...],
        lines: int,
        scratch: tuple[int, type],
        pitch: int = 0,
    ) -> None:
        strips = -(-inner // lines)
        job = jit.pack(_JOB, **fields, lines=lines, strips=strips, pitch=pitch)
        compiled = kernel.compiled(width)
        threads.run(compiled, (*arrays, job), items=outer * strips, work=work, scratch=scratch)

    if step.first:
        costs = np.empty(shape, step.store)
        nearest = np.empty(shape, np.int64) if step.place else None
    else:
        costs = source if owned else source.copy()
        nearest = nearest if owned or nearest is None else nearest.copy()
    codes = np.empty(0, np.int64) if nearest is None else nearest.reshape(-1)
    if step.first:
        strips = max(-(-inner // _COLUMNS), -(-threads.count(work) // outer))
        columns = -(-inner // strips)
        arrays = source.reshape(-1).view(np.int8), jit.keys_of(costs), codes
        run(_count, arrays, columns + -columns % 16, (columns + 16, f"i{width}"))  # type: ignore[arg-type]
        if step.result is None:
            return costs, nearest

    result, outs = costs, [np.empty(0, dtype) for dtype in _RESULTS]
    if step.result is not None:
        same_width = step.result.itemsize == width
        result = costs.view(step.result) if same_width else np.empty(shape, step.result)
        outs[list(_RESULTS).index(step.result.name)] = result.reshape(-1)
    if step.first:  # There is no envelope left to take, so any cut into lines will do.
        length = max(n for n in range(1, 1025) if source.size % n == 0)
        inner, outer = 1, source.size // length
        fields |= {"length": length, "inner": 1}
    pitch = MARGIN * (length // MARGIN + 4 | 1)  # An odd number of cache lines
    lines = max(min(inner, _LINES, _BUFFER_BYTES // (8 * pitch)), 1)
    arrays = (jit.keys_of(costs), codes, *outs)  # type: ignore[assignment]
    parabolas = step.metric == "euclidean" and step.store == np.int32 and not step.place
    if parabolas and step.largest < MAX_PARABOLA and total < 2**31 - 1:
        run(_PARABOLAS, arrays, lines, ((lines + 4) * pitch, np.int32), pitch)
    else:
        if (
            step.store == np.int32
            and total >= 2**31 - 1
            and step.result is not None
            and not step.first
        ):
            fields["absent"] = 2**63 - 1  # A true cost might equal the store's own mark.
        run(_GENERAL, arrays, lines, ((lines + 5) * pitch, np.int64), pitch)
    return result, nearest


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
    """These loops are plain enough for LLVM to vectorise."""
    job, key = jobs[0], costs.dtype.type
    length, inner, metric, weight, place = job.length, job.inner, job.metric, job.weight, job.place
    none, to_true, far = key(job.none), job.to_true != 0, key(job.length)
    for _ in range(most):
        item = claim(counter)
        if item >= items:
            return
        column = item % job.strips * job.lines
        start, size = item // job.strips * length * inner + column, min(job.lines, inner - column)
        for x in range(size):
            runs[x] = far
        for y in range(length):
            at = np.uint64(start + y * inner)
            for x in range(np.uint64(size)):
                run = key(0) if (mask[at + x] != 0) == to_true else min(key(runs[x] + 1), far)
                costs[at + x] = runs[x] = run
        for x in range(size):
            runs[x] = far
        for y in range(length - 1, -1, -1):
            at = np.uint64(start + y * inner)
            if weight or place:
                for x in range(np.uint64(size)):
                    up = costs[at + x]
                    runs[x] = down = min(key(runs[x] + 1), far) if up else key(0)
                    gap = min(up, down)
                    costs[at + x] = cost(metric, weight, gap, 0) if gap < far else none
                    if place:
                        nearest[at + x] = -1 if gap == far else y - up if up <= down else y + down
            else:
                for x in range(np.uint64(size)):
                    up = costs[at + x]
                    runs[x] = down = min(key(runs[x] + 1), far) if up else key(0)
                    gap = min(up, down)
                    own = key(gap * gap) if metric == EUCLIDEAN else gap
                    costs[at + x] = own if gap < far else none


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
        item = claim(counter)
        if item >= items:
            return
        column = item % job.strips * job.lines
        start, lines = item // job.strips * length * inner + column, min(job.lines, inner - column)
        spare = MARGIN + lines * pitch
        _read(costs, start, lines, job, buffer, MARGIN)
        for line in range(0 if job.counted else lines):
            envelope(buffer, MARGIN + line * pitch, spare, job, nearest, start + line)
        rows, step, count = (1, 1, length) if inner == 1 else (length, pitch, lines)
        for y in range(rows):
            _write(
                buffer,
                MARGIN + y,
                step,
                count,
                start + y * inner,
                job,
                costs,
                singles,
                doubles,
                marks,
            )


_PARABOLAS, _GENERAL = (
    jit.Kernel(
        _pass, ("out", np.int64, np.float32, np.float64, np.bool_, _JOB, buffer, np.int64, int, int)
    )
    for buffer in (np.int32, np.int64)
)
