"""The kernels of `gpumorph.backend.cpu.van_herk`, which explains them."""

import numpy as np

from gpumorph.backend.cpu.kernels import jit
from gpumorph.backend.cpu.kernels.arithmetic import decode, lower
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
from gpumorph.backend.cpu.kernels.rows import grow, read_rows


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
