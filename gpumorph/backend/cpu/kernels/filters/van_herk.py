"""The kernels of `gpumorph.backend.cpu.filters.van_herk`, which explains them."""

from typing import Any, NamedTuple

import numpy as np

from gpumorph.backend.cpu.kernels import jit
from gpumorph.backend.cpu.kernels.arithmetic import codec_of, decode, lower
from gpumorph.backend.cpu.kernels.filters.rows import (
    Border,
    Span,
    Taps,
    grow,
    lowest_of,
    read_rows,
    taps_to,
)
from gpumorph.backend.cpu.kernels.lanes import (
    claim,
    first_aligned,
    lanes,
    load,
    neutral,
    prefetch,
    store,
    store_first,
)


class _Areas(NamedTuple):
    """Where things lie in the scratch array."""

    fresh: int  # the rows just read
    spare: int  # as many again, for `grow`
    kept: int  # the slots of `_columns`
    saved: int  # the last rows of a band, in a pass that works in place


class _Group(NamedTuple):
    """Some rows of a band, read and filtered along their length but for `taps`."""

    at: int  # in the scratch array
    first: int  # the number of the first, within the band and its halo
    rows: int
    size: int  # elements in each
    taps: Taps
    to: int  # in the image: the result that the first row completes
    coming: int  # in the image: what will be read next


def apply(
    source: np.ndarray,
    target: np.ndarray,
    jobs: np.ndarray,
    scratch: np.ndarray,
    counter: np.ndarray,
    items: int,
    most: int,
) -> None:
    jit.compact()
    job = jobs[0]
    n = lanes(scratch)
    fresh = first_aligned(scratch)
    room = job.group * job.row_pitch + 2 * n
    kept = fresh + 2 * room
    areas = _Areas(fresh, fresh + room, kept, kept + (job.tall + 1) * job.pitch)
    for x in range(areas.saved - 2 * job.pitch, areas.saved, n):
        store(scratch, x, neutral(scratch))
    for _ in range(most):
        claimed = claim(counter)
        if claimed >= items:
            return
        for item in range(claimed * job.batch, min((claimed + 1) * job.batch, job.total)):
            _piece(source, target, scratch, job, areas, item)


@jit.helper
def _piece(
    source: np.ndarray, target: np.ndarray, scratch: np.ndarray, job: Any, areas: _Areas, item: int
) -> None:
    """Filter one strip of one band, a group of rows at a time."""
    jit.compact()
    codec = codec_of(job, 0)
    border = Border(job.mode, job.outside)
    channels = job.channels
    wide = job.wide
    row_pitch = job.row_pitch
    line = job.length * channels
    segment = job.tall - 1
    ahead = job.group * line if job.height > 1 else job.strip * channels
    x0 = item % job.strips * job.strip
    y0 = item // job.strips % job.bands * job.band
    plane = item // (job.strips * job.bands) * job.height * line
    pixels = min(job.strip, job.length - x0)
    top = y0 + job.top
    columns = Span(x0 + job.left, pixels + wide - 1, job.length, channels)
    total = min(job.band, job.height - y0) + segment
    size = pixels * channels
    unsaved = total - job.saved
    if job.saved:
        rows = Span(top + unsaved, job.saved, job.height, line)
        read_rows(source, plane, rows, columns, border, codec, scratch, areas.saved, row_pitch, 0)

    i = 0
    while i < total:
        at = areas.saved
        count = job.saved
        if i < unsaved:
            at = areas.fresh
            count = min(job.group, unsaved - i)
            rows = Span(top + i, count, job.height, line)
            read_rows(source, plane, rows, columns, border, codec, scratch, at, row_pitch, 0)
        # The rows are one flat run. The last four taps along it are left to `_columns`.
        flat = (count - 1) * row_pitch + size
        at, _, span = grow(scratch, at, areas.spare, flat, channels, wide, (wide + 3) // 4)
        taps = taps_to(wide - span, span, channels)
        corner = plane + (y0 + i) * line + x0 * channels
        to = corner - segment * line
        coming = corner + job.top * line + ahead
        group = _Group(at, i, count, size, taps, to, coming)
        _columns(source, target, scratch, job, areas.kept, group)
        i += count


@jit.helper
def _columns(
    source: np.ndarray, target: np.ndarray, scratch: np.ndarray, job: Any, kept: int, group: _Group
) -> None:
    """Take a group of rows through van Herk's scans down the columns, and write the results.

    Segments are one row shorter than the box. `kept` holds the suffix minima of the last segment,
    and each is replaced by a row of this one as soon as it is used. The first slot collects this
    segment's prefix minimum, which ends up as its first suffix minimum. Behind the slots lie a
    neutral row, and a spill row for results that cannot go straight to the image.
    """
    jit.compact()
    at = group.at
    to = group.to
    coming = group.coming
    size = group.size
    codec = codec_of(job, 0)
    pitch = job.pitch
    line = job.length * job.channels
    segment = job.tall - 1
    row_pitch = job.row_pitch
    taps = group.taps
    n = lanes(scratch)
    slot = group.first % segment if segment else 0
    blank = kept + segment * pitch
    spill = kept + (segment + 1) * pitch
    for i in range(group.first, group.first + group.rows):
        mine = kept + slot * pitch
        before = kept if slot else blank
        direct = i >= segment and size >= n
        sink, place = (target, to) if direct else (scratch, spill)
        x = 0
        end = max(size & -n, n)
        row = at
        while x < size:
            while x < end:
                prefetch(source, coming + x)
                prefetch(target, to + line + x)
                lowest = lowest_of(scratch, row + x, taps)
                if segment:
                    prefix = lower(lowest, load(scratch, before + x))
                    suffix = load(scratch, mine + x)
                    store(scratch, mine + x, lowest)
                    store(scratch, kept + x, prefix)
                    lowest = lower(prefix, suffix)
                store(sink, place + x, decode(lowest, codec))
                x += n
            back = x + n - size  # The last vector overlaps the one before it.
            end = size
            row = row - back
            place = place - back
        if i >= segment and not direct:
            store_first(target, to, load(scratch, spill), size)
        at = at + row_pitch
        to = to + line
        coming = coming + line
        slot = slot + 1
        if slot >= segment:
            slot = 0
            _suffix_minima(scratch, kept, blank - pitch, pitch, size)


@jit.helper
def _suffix_minima(scratch: np.ndarray, first: int, last: int, pitch: int, size: int) -> None:
    """Give each row between the first and the last the minimum of itself and those below."""
    jit.inline()
    above = last - pitch
    while above > first:
        x = above
        while x < above + size:
            store(scratch, x, lower(load(scratch, x), load(scratch, x + pitch)))
            x += lanes(scratch)
        above -= pitch
