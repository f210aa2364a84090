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
from gpumorph.backend.cpu.rows import grow, read_row, source_index
from gpumorph.planning.axes import MAX_PIXEL_BYTES
from gpumorph.planning.plan import Filter

_JOB = jit.record(
    *keys.FIELDS,
    *("height", "top", "tall", "band", "bands"),
    *("length", "left", "wide", "strip", "strips", "channels"),
    *("pitch", "row_pitch", "saved"),
)

# Bytes in a strip of a row, and in the rows of a strip that the column pass keeps. Wide strips
# suit the hardware's prefetcher, which matters more than keeping those rows in the near caches.
_MIN_STRIP, _MAX_STRIP, _KEPT = 1024, 12288, 2**21
# Where a fused pass would have to keep more than this, rows and columns get a pass each.
_MAX_FUSED = 2**21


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
    pitch = whole(strip * channels, width) + vector
    row_pitch = whole((strip + along.size - 1) * channels, width) + 2 * vector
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
        saved=saved,
    )
    scratch = vector + (2 + saved) * row_pitch + (down.size + 1) * pitch
    return _Pass(job, planes * strips * bands, 4 * size * width, scratch)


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
    geometry = (job.length, job.channels, job.mode, job.outside)
    channels, wide, pitch = job.channels, job.wide, job.pitch
    line = job.length * channels
    # Segments are one row shorter than the box. `kept` holds the suffix minima of the last
    # segment, and each is replaced by a row of this one as soon as it is used. The first slot
    # collects this segment's prefix minimum, which ends up as its first suffix minimum.
    segment = job.tall - 1
    row = first_aligned(scratch)
    blank = row + 2 * job.row_pitch
    spill = blank + pitch
    kept = spill + pitch
    saved = kept + segment * pitch
    for x in range(0, pitch, n):
        store(scratch, blank + x, neutral(scratch))

    for _ in range(most):
        item = claim(counter)
        if item >= items:
            return
        x0 = item % job.strips * job.strip
        y0 = item // job.strips % job.bands * job.band
        plane = item // (job.strips * job.bands) * job.height * line
        pixels = min(job.strip, job.length - x0)
        size = pixels * channels
        total = min(job.band, job.height - y0) + segment
        unsaved, slot = total - job.saved, 0

        for turn in range(-job.saved, total):  # Negative turns save the last rows beforehand.
            i = turn + total if turn < 0 else turn
            at = row if i < unsaved else saved + (i - unsaved) * job.row_pitch
            y = source_index(y0 + job.top + i, job.height, job.mode)
            start = plane + y * line if y >= 0 else -1
            if turn < unsaved:
                read_row(
                    source, start, x0 + job.left, pixels + wide - 1, geometry, codec, scratch, at, 0
                )
            if turn < 0:
                continue

            # The last four taps along the row are taken in the loop below.
            span = wide
            if y >= 0 and wide > 1:
                at, _, span = grow(
                    scratch, at, row + job.row_pitch, size, channels, wide, (wide + 3) // 4
                )
            last = wide - span
            second, third = at + min(span, last) * channels, at + min(2 * span, last) * channels
            fourth = at + last * channels

            ahead = start + line + x0 * channels
            place = plane + (y0 + i - segment) * line + x0 * channels
            mine, before = kept + slot * pitch, kept if slot else blank
            # Whole vectors of an output row go to the image. The rest go to the spill area.
            full = size & -n if i >= segment else 0
            x, end, sink, to = 0, full, target, place
            while x < size:
                while x < end:
                    prefetch(source, ahead + x)
                    prefetch(target, place + line + x)
                    lowest = lower(
                        lower(load(scratch, at + x), load(scratch, second + x)),
                        lower(load(scratch, third + x), load(scratch, fourth + x)),
                    )
                    if segment:
                        prefix = lower(lowest, load(scratch, before + x))
                        suffix = load(scratch, mine + x)
                        store(scratch, mine + x, lowest)
                        store(scratch, kept + x, prefix)
                        lowest = lower(prefix, suffix)
                    store(sink, to + x, decode(lowest, codec))
                    x += n
                end, sink, to = size, scratch, spill - full
            if i >= segment and full < size:
                store_first(target, place + full, load(scratch, spill), size - full)

            slot += 1
            if slot >= segment:
                slot = 0
                for above in range(kept + (segment - 2) * pitch, kept, -pitch):
                    x = above
                    while x < above + size:
                        store(scratch, x, lower(load(scratch, x), load(scratch, x + pitch)))
                        x += n
