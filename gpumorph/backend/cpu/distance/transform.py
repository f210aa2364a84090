"""The passes of a distance transform, in place wherever the types allow.

The first pass counts down the columns and back. Later ones copy a few lines into a buffer and
take the lower envelope of their pixels' costs. Doubles are handled as their bits, which for
numbers that are not negative have the same order.
"""

import functools
import math
import struct
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from gpumorph.backend.cpu import threads
from gpumorph.backend.cpu.kernel import Kernel, pack, record
from gpumorph.backend.cpu.kernels.constants import (
    BLOCK,
    COSTS,
    LINES,
    MARGIN,
    MAX_COST,
    SINGLES,
)
from gpumorph.backend.cpu.native.declaration import SHAPE, ReadOnly
from gpumorph.backend.cpu.small import into
from gpumorph.backend.keys import bits_of, key_dtype
from gpumorph.backend.protocol import Routine
from gpumorph.backend.reference.distance import transform as reference
from gpumorph.backend.shared import distance
from gpumorph.integers import ceil_div
from gpumorph.planning.distance.transform import METRICS, Distance, DistancePass
from gpumorph.planning.small import CROP

_SETTINGS = "metric", "weight", "none", "absent", "to_true", "place", "counted", "result", "limit"
_JOB = record("length", "inner", "lines", "strips", "pitch", "batch", "total", "small", *_SETTINGS)
_PACK = struct.Struct(f"{_JOB.itemsize // 8}q").pack  # NumPy takes five times as long.
_RESULTS = [np.dtype(np.float32), np.dtype(np.float64), np.dtype(bool)]  # from SINGLES on
_NO_CODES, *_NO_RESULTS = (np.empty(0, dtype) for dtype in (np.int64, *_RESULTS))
_BYTES = ReadOnly(np.int8)
_COLUMNS = 4096  # that an item of the first pass takes at most
_BATCH, _LINE = 2**14, 1024  # pixels
_BUFFER_BYTES = 2**20

_COUNT = Kernel(
    "distance.transform.count",
    _BYTES,
    "out",
    np.int64,
    _JOB,
    "out",
    np.int64,
    int,
    int,
    widths=(4, 8),
)

_NARROW, _WIDE = (
    Kernel(
        "distance.transform.envelopes",
        "out",
        np.int64,
        np.float32,
        np.float64,
        np.bool_,
        _JOB,
        buffer,
        np.int64,
        int,
        int,
        widths=widths,
        variant=f"_{8 * buffer().itemsize}",
    )
    for buffer, widths in ((np.int32, (4,)), (np.int64, (4, 8)))
)


_WHOLE = Kernel(
    "distance.transform.whole",
    *(_BYTES, "out", np.int64, *_RESULTS, SHAPE, _JOB, _JOB, "out", np.int64),
    widths=(4,),
)
_FIELD = record("shift", "mask")
_SPLIT = Kernel("distance.transform.split", "out", _FIELD, "out", np.int64, int, int, widths=(8,))


class _Launch(NamedTuple):
    kernel: Kernel
    job: np.ndarray
    items: int
    scratch: tuple[int, Any]


def run(step: distance.AnyPart, operands: list[np.ndarray], out: np.ndarray | None) -> Any:
    return distance.run(step, operands, one_pass, coordinates)


def one_pass(
    step: DistancePass, source: np.ndarray, nearest: np.ndarray | None, owned: bool
) -> tuple[np.ndarray, np.ndarray | None]:
    """Run a pass. If `owned`, the source and `nearest` may be overwritten."""
    shape = source.shape
    width = step.store.itemsize
    work = 32 * source.size
    if step.first:
        costs = np.empty(shape, step.store)
        # The codes are the last plane of the indices that they will be split into.
        nearest = np.empty((step.planes, *shape), np.int64)[-1] if step.place else None
    else:
        costs = source if owned else source.copy()
        nearest = nearest if owned or nearest is None else nearest.copy()
    codes = _NO_CODES if nearest is None else nearest
    if step.first:
        kernel, job, items, scratch = _counting(step, shape, threads.count(work))
        arguments = source, costs, codes, job
        threads.run(kernel.compiled(width), arguments, items=items, work=work, scratch=scratch)
        if step.result is None:
            return costs, nearest
    return _enveloped(step, costs, codes), nearest


def finished(step: DistancePass, costs: np.ndarray) -> np.ndarray:
    """Turn the costs after the last pass into its result, in place if the types allow."""
    return _enveloped(step._replace(first=True), costs, _NO_CODES)


def _enveloped(step: DistancePass, costs: np.ndarray, codes: np.ndarray) -> np.ndarray:
    shape = costs.shape
    width = step.store.itemsize
    result = costs
    outs = [*_NO_RESULTS]
    if step.result is not None:
        same_width = step.result.itemsize == width
        result = costs.view(step.result) if same_width else np.empty(shape, step.result)
        outs["fd?".index(step.result.char)] = result
    parts = [(costs, codes, *outs)]
    if step.first:  # There is no envelope left to take, so any cut into lines will do.
        flat = [each.reshape(-1) for each in parts[0]]
        cut = costs.size // _LINE * _LINE
        whole = tuple(each[:cut].reshape(-1, _LINE) for each in flat)
        parts = [part for part in (whole, tuple(each[cut:] for each in flat)) if part[0].size]
    for part in parts:
        kernel, job, items, scratch = _enveloping(step, part[0].shape, shape[step.axis])
        arguments = (*part, job)
        work = 32 * part[0].size
        threads.run(kernel.compiled(width), arguments, items=items, work=work, scratch=scratch)
    return result


def for_any_shape(step: Distance) -> Routine:
    """On a crop, the usual passes, one for each of its axes, run in one call."""

    def in_turn(images: Sequence[np.ndarray], out: np.ndarray | None) -> Any:
        return into(out, run(step, [*images], None))

    last = step.passes[-1]
    if step.indexed or len(step.passes) == 1 or last.store != np.int32:
        return in_turn
    kernel = _WHOLE.compiled(4)
    dtype = step.dtype
    place = _RESULTS.index(step.dtype)
    rank = len(step.passes)
    passes = np.concatenate([_job(axis, (1, 1, 1), 1, small=True)[0] for axis in step.passes])

    def at_once(images: Sequence[np.ndarray], out: np.ndarray | None) -> np.ndarray:
        mask = images[0]
        outs = [*_NO_RESULTS]
        if mask.size > CROP or mask.ndim != rank:
            return in_turn(images, out)
        shape = mask.shape
        outs[place] = result = np.empty(shape, dtype) if out is None else out
        buffer = threads.new_scratch((LINES + 6) * (max(shape) + 4 * MARGIN), last.store)
        state = passes, np.empty(1, _JOB), buffer, np.empty(1, np.int64)
        kernel(mask, np.empty(shape, last.store), _NO_CODES, *outs, mask, *state)
        return result

    return at_once


def coordinates(codes: np.ndarray, digits: Sequence[tuple[int, int]]) -> np.ndarray:
    """Split the codes in place, if the passes have made them, with a field of bits for each."""
    indices = codes.base
    binary = all(number.bit_count() == 1 for digit in digits for number in digit)
    if indices is None or indices.shape != (len(digits), *codes.shape) or not binary:
        return reference.coordinates(codes, digits)
    fields = np.array([(place.bit_length() - 1, length - 1) for place, length in digits], _FIELD)
    arguments = (indices, fields)
    items = ceil_div(codes.size, BLOCK)
    threads.run(_SPLIT.compiled(8), arguments, items=items, work=indices.nbytes, scratch=(0, "i8"))
    return indices


@functools.lru_cache(maxsize=64)
def _counting(step: DistancePass, shape: tuple[int, ...], team: int) -> _Launch:
    outer, length, inner = _around(shape, step.axis)
    columns = ceil_div(inner, max(ceil_div(inner, _COLUMNS), ceil_div(team, outer)))
    job, items = _job(step, (outer, length, inner), columns + -columns % 16)
    return _Launch(_COUNT, job, items, (columns + 16, key_dtype(step.store)))


@functools.lru_cache(maxsize=64)
def _enveloping(step: DistancePass, shape: tuple[int, ...], longest: int) -> _Launch:
    outer, length, inner = _around(shape, len(shape) - 1 if step.first else step.axis)
    total = step.largest + (longest - 1) ** (2 if step.metric == "euclidean" else 1)
    pitch = MARGIN * (length // MARGIN + 4 | 1)  # An odd number of cache lines
    lines = max(min(inner, LINES, _BUFFER_BYTES // (8 * pitch)), 1)
    job, items = _job(step, (outer, length, inner), lines, pitch, total < 2**24)
    narrow = step.store.itemsize == 4
    if narrow and total < 2**31 - 1:
        carried = step.metric == "euclidean" and step.place * length < 2**31
        if step.largest < MAX_COST and (carried or not step.place):
            return _Launch(_NARROW, job, items, ((lines + 6) * pitch, np.int32))
    elif narrow and step.result is not None and not step.first:
        job["absent"] = 2**63 - 1  # A true cost might equal the store's own mark.
    return _Launch(_WIDE, job, items, ((lines + 5) * pitch, np.int64))


def _around(shape: tuple[int, ...], axis: int) -> tuple[int, int, int]:
    return math.prod(shape[:axis]), shape[axis], math.prod(shape[axis + 1 :])


def _job(
    step: DistancePass, sizes: tuple[int, int, int], lines: int, pitch: int = 0, small: bool = False
) -> tuple[np.ndarray, int]:
    """Return a kernel's arguments for strips of this many lines, and the number of its items."""
    outer, length, inner = sizes
    strips = ceil_div(inner, lines)
    # Short lines are claimed many at a time, or the threads would fight over the counter.
    batch = ceil_div(_BATCH, length * min(lines, inner))
    total = outer * strips
    layout = length, inner, lines, strips, pitch, batch, total, small
    job = np.frombuffer(bytearray(_PACK(*layout, *_settings(step))), _JOB)
    return job, ceil_div(total, batch)


@functools.lru_cache(maxsize=64)
def _settings(step: DistancePass) -> tuple[int, ...]:
    weighted = step.store.kind == "f"
    return pack(
        record(*_SETTINGS),
        metric=METRICS.index(step.metric),
        weight=bits_of(step.weight, step.store) if weighted else 0,
        none=bits_of(step.none, step.store),
        absent=bits_of(step.none, step.store),
        to_true=step.to_true,
        place=step.place,
        counted=step.first,
        result=COSTS if step.result is None else SINGLES + _RESULTS.index(step.result),
        limit=bits_of(step.limit or 0, np.dtype(np.float64 if weighted else np.int64)),
    ).item()
