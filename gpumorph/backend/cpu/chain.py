"""Any flat window, tile by tile, as a chain of running minima and taps (see `Stage`)."""

import functools

import numpy as np

from gpumorph.backend import keys
from gpumorph.backend.cpu import jit, threads
from gpumorph.backend.cpu.arithmetic import decode, lower
from gpumorph.backend.cpu.lanes import (
    BYTES,
    claim,
    first_aligned,
    lanes,
    load,
    splat,
    store,
    store_first,
)
from gpumorph.backend.cpu.rows import grow
from gpumorph.backend.cpu.tiling import AXIS, Tiling, locate_plane, read_tile, tile_span, tiling
from gpumorph.planning.plan import Filter

_JOB = jit.record(*keys.FIELDS, "channels", "table", "spare", "results")
_STAGE = jit.record("stride", "length", "first", "end")


def apply(step: Filter, image: np.ndarray, out: np.ndarray) -> None:
    """Filter by the step's chain."""
    work = image.nbytes * sum(3 + len(stage.taps) for stage in step.chain)
    tiles, arguments, scratch = _lowered(step, threads.count(work))
    target = jit.keys_of(out)
    threads.run(
        _filter.compiled(image.itemsize),
        (jit.keys_of(image), target, *arguments),
        items=tiles.tiles,
        work=work,
        scratch=(scratch, target.dtype),
    )


def flatten(step: Filter, strides: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the stages and all their taps as offsets into a table with these strides."""
    stages, first = [], 0
    for line, taps in step.chain:
        stages.append((np.dot(line.step, strides), line.length, first, first + len(taps)))
        first += len(taps)
    return np.array(stages, _STAGE), np.concatenate([taps @ strides for _, taps in step.chain])


@functools.lru_cache(maxsize=64)
def _lowered(step: Filter, team: int) -> tuple[Tiling, tuple[np.ndarray, ...], int]:
    tiles = tiling(step, team)
    vector = BYTES // step.dtype.itemsize
    spare = tiles.table if any(stage.line.length > 16 for stage in step.chain) else 0
    results = 0
    if any(len(stage.taps) for stage in step.chain[:-1]):
        *leading, last = tiles.axes["tile"].tolist()
        results = int(np.prod(leading)) * (last * tiles.channels + vector)
    job = jit.pack(
        _JOB,
        **keys.fields(step),
        channels=tiles.channels,
        table=tiles.table,
        spare=spare,
        results=results,
    )
    arguments = job, tiles.axes, *flatten(step, tiles.strides)
    return tiles, arguments, vector + tiles.table + spare + results


@jit.kernel("in", "out", _JOB, AXIS, _STAGE, np.int64, "out", np.int64, int, int)
def _filter(
    source: np.ndarray,
    target: np.ndarray,
    jobs: np.ndarray,
    axes: np.ndarray,
    stages: np.ndarray,
    taps: np.ndarray,
    scratch: np.ndarray,
    counter: np.ndarray,
    items: int,
    most: int,
) -> None:
    jit.compact()
    job, n, rank = jobs[0], lanes(scratch), len(axes)
    codec = (job.magnitude, job.flip, job.rotate)
    geometry = (axes[rank - 1].length, job.channels, job.mode, job.outside)
    line, pitch = axes[rank - 2].stride, axes[rank - 2].table_stride
    top = splat(scratch, (1 << 512 // n - 1) - 1)
    base = first_aligned(scratch)
    for _ in range(most):
        item = claim(counter)
        if item >= items:
            return
        y0, height = tile_span(axes, rank - 2, item)
        x0, size = tile_span(axes, rank - 1, item)
        corner, size = y0 * line + x0 * job.channels, size * job.channels
        table, spare = base, base + job.table
        valid = read_tile(source, axes, item, geometry, codec, scratch, table)

        for number in range(len(stages)):
            stage = stages[number]
            stride, length, first, end = stage.stride, stage.length, stage.first, stage.end
            valid -= (length - 1) * stride
            table, spare, _ = grow(scratch, table, spare, valid, stride, length, length)
            final = number == len(stages) - 1
            results, plane = base + job.table + job.spare, 0
            while first < end:
                to, at = locate_plane(axes, item, plane, 0, job.mode)
                if at < 0:
                    break
                to, at, plane = to + corner, at + table, plane + 1
                for _ in range(height):
                    x = 0
                    while x + 4 * n <= size:  # Four vectors share the reading of each tap.
                        a = b = c = d = top
                        if first:
                            a, b = load(scratch, results), load(scratch, results + n)
                            c, d = load(scratch, results + 2 * n), load(scratch, results + 3 * n)
                        for tap in range(np.uint64(first), np.uint64(end)):
                            place = at + x + taps[tap]
                            a = lower(a, load(scratch, place))
                            b = lower(b, load(scratch, place + n))
                            c = lower(c, load(scratch, place + 2 * n))
                            d = lower(d, load(scratch, place + 3 * n))
                        if final:
                            store(target, to + x, decode(a, codec))
                            store(target, to + x + n, decode(b, codec))
                            store(target, to + x + 2 * n, decode(c, codec))
                            store(target, to + x + 3 * n, decode(d, codec))
                        else:
                            store(scratch, results, a)
                            store(scratch, results + n, b)
                            store(scratch, results + 2 * n, c)
                            store(scratch, results + 3 * n, d)
                        x, results = x + 4 * n, results + 4 * n
                    while x < size:
                        a = load(scratch, results) if first else top
                        for tap in range(np.uint64(first), np.uint64(end)):
                            a = lower(a, load(scratch, at + x + taps[tap]))
                        if not final:
                            store(scratch, results, a)
                        elif x + n <= size:
                            store(target, to + x, decode(a, codec))
                        else:
                            store_first(target, to + x, decode(a, codec), size - x)
                        x, results = x + n, results + n
                    to, at = to + line, at + pitch
