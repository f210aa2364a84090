"""Boxes, at a cost per pixel that does not depend on their size.

One pass filters along the rows and down the columns together, so a 2-D box reads and writes the
image once. Each further axis is a pass down the columns, in place.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from gpumorph.backend import keys
from gpumorph.backend.cpu import threads
from gpumorph.backend.cpu.filters import chords
from gpumorph.backend.cpu.kernel import Kernel, pack, record, whole
from gpumorph.backend.cpu.kernels.constants import BYTES
from gpumorph.backend.shared import filters
from gpumorph.integers import ceil_div
from gpumorph.planning.axes import MAX_PIXEL_BYTES
from gpumorph.planning.filters.step import Filter

_JOB = record(
    *keys.FIELDS,
    *("height", "top", "tall", "band", "bands"),
    *("length", "left", "wide", "strip", "strips", "channels"),
    *("pitch", "row_pitch", "group", "saved", "batch", "total"),
)

# Bytes in a strip of a row, and in the rows of a strip that the column pass keeps. Wide strips
# suit the hardware's prefetcher, which matters more than keeping those rows in the near caches.
_MIN_STRIP = 1024
_MAX_STRIP = 12288
_KEPT = 2**21
# Where a fused pass would have to keep more than this, rows and columns get a pass each.
_MAX_FUSED = 2**21
# Bytes in the rows that are read and filtered together, and in the pieces that a thread claims.
_GROUP = 2**12
_BATCH = 2**17

_FILTER = Kernel("filters.van_herk.apply", "in", "out", _JOB, "out", np.int64, int, int)


class _Axis(NamedTuple):
    length: int
    low: int = 0
    size: int = 1


class _Pass(NamedTuple):
    job: np.ndarray
    items: int
    work: int
    scratch: int


def apply(step: Filter, image: np.ndarray, out: np.ndarray) -> None:
    if step.chain:  # a sum of lines that is no box
        chords.apply(step, image, out)
        return
    kernel = _FILTER.compiled(image.itemsize)
    source = image
    target = out
    for job, items, work, scratch in _passes(step, threads.count(4 * image.nbytes)):
        arguments = source, target, job
        threads.run(kernel, arguments, items=items, work=work, scratch=(scratch, target.dtype))
        source = target


@functools.lru_cache(maxsize=256)
def _passes(step: Filter, team: int) -> list[_Pass]:
    shape = step.shape
    width = step.dtype.itemsize
    axes = [_Axis(*axis) for axis in zip(shape, step.window.low, step.window.shape, strict=True)]
    todo = [a for a, axis in enumerate(axes) if (axis.low, axis.size) != (0, 1)] or [len(shape) - 1]
    passes: list[_Pass] = []
    while todo:
        axis = todo.pop()
        inner = math.prod(shape[axis + 1 :])
        if passes or inner * width > MAX_PIXEL_BYTES:
            down = axes[axis]
            along = _Axis(inner)
            inner = 1
        else:
            down = _Axis(math.prod(shape[:axis]))
            along = axes[axis]
            strip = min(along.length, 4 * along.size) * inner * width
            if axis - 1 in todo and axes[axis - 1].size * strip <= _MAX_FUSED:
                down = axes[todo.pop()]
        passes.append(_pass(step, down, along, inner, team, in_place=bool(passes)))
    return passes


def _pass(
    step: Filter, down: _Axis, along: _Axis, channels: int, team: int, in_place: bool
) -> _Pass:
    """Cut the image into planes, strips of columns and bands of rows."""
    width = step.dtype.itemsize
    size = math.prod(step.shape)
    pixel = channels * width
    planes = size // (down.length * along.length * channels)
    strip = max(min(max(_KEPT // down.size, _MIN_STRIP), _MAX_STRIP) // pixel, 4 * along.size)
    strips = ceil_div(along.length, strip)

    # A band starts with the rows above it, so tall boxes get no more bands than keep all busy.
    wanted = 1 if team == 1 else min(max(down.length // (32 * down.size), 1), 4) * team
    if in_place:  # A band would overwrite rows that its neighbour has yet to read.
        strips = max(strips, min(ceil_div(wanted, planes), ceil_div(along.length * pixel, 256)))
        bands = 1
    elif planes * strips < 4 * wanted:
        bands = min(wanted // math.gcd(wanted, planes * strips), down.length)
    else:
        bands = 1
    strip = (
        whole(ceil_div(along.length, strips), width)
        if channels == 1
        else ceil_div(along.length, strips)
    )
    band = ceil_div(down.length, bands)
    strips = ceil_div(along.length, strip)
    bands = ceil_div(down.length, band)

    # In place, rows are read ahead of those written. The last reads may fall behind: those that
    # the border maps back into the image, or all of them if the box lies wholly above its origin.
    high = down.low + down.size - 1
    saved = 0
    if in_place and (high < 0 or step.mode not in ("ignore", "constant")):
        saved = down.length + down.size - 1 if high < 0 else min(high, down.length + down.size - 1)

    vector = BYTES // width
    pitch = whole(strip * channels, width) | vector  # An odd number of cache lines
    row_pitch = whole((strip + along.size - 1) * channels, width)
    group = max(min(_GROUP // (row_pitch * width), band + down.size - 1), 1)
    batch = ceil_div(_BATCH, band * strip * pixel)
    total = planes * strips * bands
    job = pack(
        _JOB,
        **filters.fields(step),
        **dict(zip(("height", "top", "tall"), down, strict=True)),
        **dict(zip(("length", "left", "wide"), along, strict=True)),
        band=band,
        bands=bands,
        strip=strip,
        strips=strips,
        channels=channels,
        pitch=pitch,
        row_pitch=row_pitch,
        group=group,
        saved=saved,
        batch=batch,
        total=total,
    )
    scratch = 6 * vector + (2 * group + saved) * row_pitch + (down.size + 1) * pitch
    return _Pass(job, ceil_div(total, batch), 4 * size * width, scratch)
