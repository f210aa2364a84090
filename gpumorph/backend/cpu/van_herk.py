"""Boxes, at a cost per pixel that does not depend on their size.

One pass filters along the rows and down the columns together, so a 2-D box reads and writes the
image once. Each further axis is a pass down the columns, in place.
"""

import functools
import math
from typing import NamedTuple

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
    neutral,
    prefetch,
    store,
    store_first,
    whole,
)
from gpumorph.backend.cpu.rows import grow, read_rows
from gpumorph.planning.axes import MAX_PIXEL_BYTES
from gpumorph.planning.plan import Filter

_JOB = jit.record(
    *keys.FIELDS,
    *("height", "top", "tall", "band", "bands"),
    *("length", "left", "wide", "strip", "strips", "channels"),
    *("pitch", "row_pitch", "group", "saved", "batch", "total"),
)

# Bytes in a strip of a row, and in the rows of a strip that the column pass keeps. Wide strips
# suit the hardware's prefetcher, which matters more than keeping those rows in the near caches.
_MIN_STRIP, _MAX_STRIP, _KEPT = 1024, 12288, 2**21
# Where a fused pass would have to keep more than this, rows and columns get a pass each.
_MAX_FUSED = 2**21
# Bytes in the rows that are read and filtered together, and in the pieces that a thread claims.
_GROUP, _BATCH = 2**12, 2**17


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
    """Filter by a box."""
    kernel = _filter.compiled(image.itemsize)
    source, target = jit.keys_of(image), jit.keys_of(out)
    for job, items, work, scratch in _passes(step, threads.count(4 * image.nbytes)):
        arguments = source, target, job
        threads.run(kernel, arguments, items=items, work=work, scratch=(scratch, target.dtype))
        source = target


@functools.lru_cache(maxsize=256)
def _passes(step: Filter, team: int) -> list[_Pass]:
    shape, width = step.shape, step.dtype.itemsize
    axes = [_Axis(*axis) for axis in zip(shape, step.window.low, step.window.shape, strict=True)]
    todo = [a for a, axis in enumerate(axes) if (axis.low, axis.size) != (0, 1)] or [len(shape) - 1]
    passes: list[_Pass] = []
    while todo:
        axis = todo.pop()
        inner = math.prod(shape[axis + 1 :])
        if passes or inner * width > MAX_PIXEL_BYTES:
            down, along, inner = axes[axis], _Axis(inner), 1
        else:
            down, along = _Axis(math.prod(shape[:axis])), axes[axis]
            strip = min(along.length, 4 * along.size) * inner * width
            if axis - 1 in todo and axes[axis - 1].size * strip <= _MAX_FUSED:
                down = axes[todo.pop()]
        passes.append(_pass(step, down, along, inner, team, in_place=bool(passes)))
    return passes


def _pass(
    step: Filter, down: _Axis, along: _Axis, channels: int, team: int, in_place: bool
) -> _Pass:
    """Cut the image into planes, strips of columns and bands of rows."""
    width, size = step.dtype.itemsize, math.prod(step.shape)
    pixel = channels * width
    planes = size // (down.length * along.length * channels)
    strip = max(min(max(_KEPT // down.size, _MIN_STRIP), _MAX_STRIP) // pixel, 4 * along.size)
    strips = -(-along.length // strip)

    # A band starts with the rows above it, so tall boxes get no more bands than keep all busy.
    wanted = 1 if team == 1 else min(max(down.length // (32 * down.size), 1), 4) * team
    if in_place:  # A band would overwrite rows that its neighbour has yet to read.
        strips, bands = max(strips, min(-(-wanted // planes), -(-along.length * pixel // 256))), 1
    elif planes * strips < 4 * wanted:
        bands = min(wanted // math.gcd(wanted, planes * strips), down.length)
    else:
        bands = 1
    strip = (
        whole(-(-along.length // strips), width) if channels == 1 else -(-along.length // strips)
    )
    band = -(-down.length // bands)
    strips, bands = -(-along.length // strip), -(-down.length // band)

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
    batch, total = -(-_BATCH // (band * strip * pixel)), planes * strips * bands
    job = jit.pack(
        _JOB,
        **keys.fields(step),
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
    return _Pass(job, -(-total // batch), 4 * size * width, scratch)


@jit.kernel("in", "out", _JOB, "out", np.int64, int, int)
def _filter(
    source: np.ndarray,
    target: np.ndarray,
    jobs: np.ndarray,
    scratch: np.ndarray,
    counter: np.ndarray,
    items: int,
    most: int,
) -> None:
    jit.compact()
    job, n = jobs[0], lanes(scratch)
    codec = (job.magnitude, job.flip, job.rotate)
    border = (job.mode, job.outside)
    channels, wide, pitch, row_pitch = job.channels, job.wide, job.pitch, job.row_pitch
    line, segment = job.length * channels, job.tall - 1
    ahead = job.group * line if job.height > 1 else job.strip * channels
    fresh = first_aligned(scratch)
    spare = fresh + job.group * row_pitch + 2 * n
    kept = spare + job.group * row_pitch + 2 * n
    saved = kept + (segment + 2) * pitch
    for x in range(saved - 2 * pitch, saved, n):
        store(scratch, x, neutral(scratch))

    for _ in range(most):
        claimed = claim(counter)
        if claimed >= items:
            return
        for item in range(claimed * job.batch, min((claimed + 1) * job.batch, job.total)):
            x0 = item % job.strips * job.strip
            y0 = item // job.strips % job.bands * job.band
            plane = item // (job.strips * job.bands) * job.height * line
            pixels = min(job.strip, job.length - x0)
            size = pixels * channels
            columns = (x0 + job.left, pixels + wide - 1, job.length, channels)
            total = min(job.band, job.height - y0) + segment
            unsaved = total - job.saved

            i = -1 if job.saved else 0  # Turn -1 saves the last rows beforehand.
            while i < total:
                at, first, count = fresh, i, min(job.group, unsaved - i)
                if i < 0 or i >= unsaved:
                    at, first, count = saved, unsaved, job.saved
                if i < unsaved:
                    rows = (y0 + job.top + first, count, job.height, line)
                    read_rows(
                        source, plane, rows, columns, border, codec, scratch, at, row_pitch, 0
                    )
                if i < 0:
                    i = 0
                    continue
                # The rows are one flat run. The last four taps along it are left to `_columns`.
                flat = (count - 1) * row_pitch + size
                at, _, span = grow(scratch, at, spare, flat, channels, wide, (wide + 3) // 4)
                last = wide - span
                taps = (min(span, last) * channels, min(2 * span, last) * channels, last * channels)
                corner = plane + (y0 + i) * line + x0 * channels
                _columns(
                    source,
                    target,
                    scratch,
                    (at, kept, corner - segment * line, corner + job.top * line + ahead),
                    (row_pitch, pitch, line),
                    (i, count, size, segment),
                    taps,
                    codec,
                )
                i += count


@jit.helper
def _columns(
    source: np.ndarray,
    target: np.ndarray,
    scratch: np.ndarray,
    places: tuple[int, int, int, int],
    pitches: tuple[int, int, int],
    sizes: tuple[int, int, int, int],
    taps: tuple[int, int, int],
    codec: tuple[int, int, int],
) -> None:
    """Take a group of rows through van Herk's scans down the columns, and write the results.

    Segments are one row shorter than the box. `kept` holds the suffix minima of the last segment,
    and each is replaced by a row of this one as soon as it is used. The first slot collects this
    segment's prefix minimum, which ends up as its first suffix minimum. Behind the slots lie a
    neutral row, and a spill row for results that cannot go straight to the image.
    """
    jit.compact()
    at, kept, to, coming = places
    row_pitch, pitch, line = pitches
    first, count, size, segment = sizes
    second, third, fourth = taps
    n, slot = lanes(scratch), first % segment if segment else 0
    blank, spill = kept + segment * pitch, kept + (segment + 1) * pitch
    for i in range(first, first + count):
        mine, before = kept + slot * pitch, kept if slot else blank
        direct = i >= segment and size >= n
        sink, place = (target, to) if direct else (scratch, spill)
        x, end, row = 0, max(size & -n, n), at
        while x < size:
            while x < end:
                prefetch(source, coming + x)
                prefetch(target, to + line + x)
                lowest = lower(
                    lower(load(scratch, row + x), load(scratch, row + second + x)),
                    lower(load(scratch, row + third + x), load(scratch, row + fourth + x)),
                )
                if segment:
                    prefix = lower(lowest, load(scratch, before + x))
                    suffix = load(scratch, mine + x)
                    store(scratch, mine + x, lowest)
                    store(scratch, kept + x, prefix)
                    lowest = lower(prefix, suffix)
                store(sink, place + x, decode(lowest, codec))
                x += n
            back = x + n - size  # The last vector overlaps the one before it.
            end, row, place = size, row - back, place - back
        if i >= segment and not direct:
            store_first(target, to, load(scratch, spill), size)
        at, to, coming, slot = at + row_pitch, to + line, coming + line, slot + 1
        if slot >= segment:
            slot = 0
            above = blank - 2 * pitch
            while above > kept:
                x = above
                while x < above + size:
                    store(scratch, x, lower(load(scratch, x), load(scratch, x + pitch)))
                    x += n
                above -= pitch
