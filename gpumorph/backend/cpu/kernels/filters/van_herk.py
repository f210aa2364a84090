"""Erosion by a box, along the rows and down the columns in one pass.

Van Herk's method, as Pye and Bangham describe it in "A fast algorithm for morphological erosion
and dilation". A line is cut into segments, and each result is the minimum of one segment's suffix
and the next one's prefix. So the cost per pixel is bounded, whatever the size of the box.
`gpumorph.backend.cpu.filters.van_herk` cuts the image into pieces, and describes the job.
"""

from typing import NamedTuple

import numpy as np

from gpumorph.backend.cpu.kernels import jit
from gpumorph.backend.cpu.kernels.aliases import Record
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
    """Where each area starts in the scratch array."""

    fresh: int  # the rows just read
    spare: int  # room for as many rows again, for `grow`
    slots: int  # the rows that `_filter_columns` keeps
    saved: int  # the last rows of a band, in a pass that works in place


class _Group(NamedTuple):
    """Some rows of a band, which have been read and filtered along their length but for `taps`."""

    at: int  # where the rows start in the scratch array
    first: int  # the number of the first row, within the band and its halo
    rows: int
    size: int  # elements in each row
    taps: Taps
    to: int  # in the image: the row of results that the first row completes
    next_read: int  # in the image: what will be read next, and is prefetched


def apply(
    source: np.ndarray,
    target: np.ndarray,
    jobs: np.ndarray,
    scratch: np.ndarray,
    counter: np.ndarray,
    items: int,
    most: int,
) -> None:
    """Filter the batches of pieces that this thread claims. `_Areas` describes `scratch`."""
    jit.compact()
    job = jobs[0]
    n_lanes = lanes(scratch)
    fresh = first_aligned(scratch)
    group_room = job.group * job.row_pitch + 2 * n_lanes
    slots = fresh + 2 * group_room
    saved = slots + (job.box_height + 1) * job.pitch
    areas = _Areas(fresh, fresh + group_room, slots, saved)

    # Fill the two rows behind the slots: the neutral row and the spill row.
    for x in range(areas.saved - 2 * job.pitch, areas.saved, n_lanes):
        store(scratch, x, neutral(scratch))

    for _ in range(most):
        item = claim(counter)
        if item >= items:
            return
        for piece in range(item * job.batch, min((item + 1) * job.batch, job.pieces)):
            _filter_piece(source, target, scratch, job, areas, piece)


@jit.helper
def _filter_piece(
    source: np.ndarray,
    target: np.ndarray,
    scratch: np.ndarray,
    job: Record,
    areas: _Areas,
    piece: int,
) -> None:
    """Filter one strip of one band, a group of rows at a time."""
    jit.compact()
    codec = codec_of(job, 0)
    border = Border(job.mode, job.outside)
    channels = job.channels
    box_width = job.box_width
    row_pitch = job.row_pitch
    image_pitch = job.length * channels
    segment = job.box_height - 1
    ahead = job.group * image_pitch if job.height > 1 else job.strip * channels

    x0 = piece % job.strips * job.strip
    y0 = piece // job.strips % job.bands * job.band
    plane = piece // (job.strips * job.bands) * job.height * image_pitch
    pixels = min(job.strip, job.length - x0)
    top = y0 + job.top
    columns = Span(x0 + job.left, pixels + box_width - 1, job.length, channels)
    rows_to_read = min(job.band, job.height - y0) + segment
    size = pixels * channels

    # In place, the last rows would be overwritten before their turn, so they are read first.
    unsaved = rows_to_read - job.saved
    if job.saved:
        rows = Span(top + unsaved, job.saved, job.height, image_pitch)
        read_rows(source, plane, rows, columns, border, codec, scratch, areas.saved, row_pitch, 0)

    row = 0
    while row < rows_to_read:
        at = areas.saved
        count = job.saved
        if row < unsaved:
            at = areas.fresh
            count = min(job.group, unsaved - row)
            rows = Span(top + row, count, job.height, image_pitch)
            read_rows(source, plane, rows, columns, border, codec, scratch, at, row_pitch, 0)

        # The rows are filtered as one flat run, until the minima span a quarter of the box's
        # width. `_filter_columns` then takes the last four taps as it reads them.
        run_size = (count - 1) * row_pitch + size
        quarter = (box_width + 3) // 4
        at, _, span = grow(scratch, at, areas.spare, run_size, channels, box_width, quarter)
        taps = taps_to(box_width - span, span, channels)

        corner = plane + (y0 + row) * image_pitch + x0 * channels
        to = corner - segment * image_pitch
        next_read = corner + job.top * image_pitch + ahead
        group = _Group(at, row, count, size, taps, to, next_read)
        _filter_columns(source, target, scratch, job, areas.slots, group)
        row += count


@jit.helper
def _filter_columns(
    source: np.ndarray,
    target: np.ndarray,
    scratch: np.ndarray,
    job: Record,
    slots: int,
    group: _Group,
) -> None:
    """Take a group of rows through van Herk's scans down the columns, and write the results.

    A segment is one row shorter than the box, and has a slot for each row. The slots hold the
    suffix minima of the previous segment. Once a slot is used, a row of the current segment
    replaces it. The first slot collects the current segment's prefix minimum, which ends up as its
    first suffix minimum. Behind the slots lie a neutral row, and a spill row for results that
    cannot go straight to the image.
    """
    jit.compact()
    at = group.at
    to = group.to
    next_read = group.next_read
    size = group.size
    codec = codec_of(job, 0)
    pitch = job.pitch
    image_pitch = job.length * job.channels
    segment = job.box_height - 1
    row_pitch = job.row_pitch
    taps = group.taps
    n_lanes = lanes(scratch)
    slot = group.first % segment if segment else 0
    neutral_row = slots + segment * pitch
    spill_row = slots + (segment + 1) * pitch

    for number in range(group.first, group.first + group.rows):
        own_slot = slots + slot * pitch
        last_prefix = slots if slot else neutral_row
        # The first rows complete no window, and a row shorter than a vector cannot be stored whole.
        to_image = number >= segment and size >= n_lanes
        sink, place = (target, to) if to_image else (scratch, spill_row)

        # The inner loop takes the whole vectors, and then runs again for any partial vector.
        x = 0
        end = max(size & -n_lanes, n_lanes)
        row = at
        while x < size:
            while x < end:
                prefetch(source, next_read + x)
                prefetch(target, to + image_pitch + x)
                lowest = lowest_of(scratch, row + x, taps)
                if segment:
                    prefix = lower(lowest, load(scratch, last_prefix + x))
                    suffix = load(scratch, own_slot + x)
                    store(scratch, own_slot + x, lowest)
                    store(scratch, slots + x, prefix)
                    lowest = lower(prefix, suffix)
                store(sink, place + x, decode(lowest, codec))
                x += n_lanes
            # The last vector is moved back to end with the row, and overlaps the one before it.
            overlap = x + n_lanes - size
            end = size
            row = row - overlap
            place = place - overlap

        if number >= segment and not to_image:
            store_first(target, to, load(scratch, spill_row), size)

        at = at + row_pitch
        to = to + image_pitch
        next_read = next_read + image_pitch
        slot = slot + 1
        if slot >= segment:
            slot = 0
            _suffix_minima(scratch, slots, neutral_row - pitch, pitch, size)


@jit.helper
def _suffix_minima(scratch: np.ndarray, first: int, last: int, pitch: int, size: int) -> None:
    """Give each row between `first` and `last` the minimum of itself and the rows below it."""
    jit.inline()
    row = last - pitch
    while row > first:
        x = row
        while x < row + size:
            store(scratch, x, lower(load(scratch, x), load(scratch, x + pitch)))
            x += lanes(scratch)
        row -= pitch
