"""Boxes by van Herk's method, at a cost per pixel that does not depend on their size.

One pass filters along the rows and down the columns together, so a 2-D box reads and writes the
image once. Each further axis is a pass down the columns, in place. A pass cuts each plane into
strips of columns and bands of rows, and one strip of one band is a piece.
"""

import math
from typing import NamedTuple

import numpy as np

from gpumorph import caches
from gpumorph.backend import keys
from gpumorph.backend.cpu import threads
from gpumorph.backend.cpu.filters import chords
from gpumorph.backend.cpu.kernel import Kernel, pack, record, whole
from gpumorph.backend.cpu.kernels.constants import BYTES
from gpumorph.backend.shared import filters
from gpumorph.integers import ceil_div
from gpumorph.planning.axes import MAX_PIXEL_BYTES
from gpumorph.planning.filters.step import Filter

# The least and the most bytes in a row of a strip. Wide strips suit the hardware's prefetcher,
# which matters more than keeping the rows of the column pass in the near caches.
_MIN_STRIP = 1024
_MAX_STRIP = 12288
# Within those bounds, a strip is as wide as lets the column pass keep this many bytes of rows.
_KEPT = 2**21
# Where a fused pass would have to keep more bytes than this, rows and columns get a pass each.
_MAX_FUSED = 2**21
# Strips that are cut only to keep the threads busy have about this many bytes in a row, or more.
_MIN_SHARED_STRIP = 256
_GROUP = 2**12  # bytes in the rows that are read and filtered together
_BATCH = 2**17  # bytes in the pieces that a thread claims at once

_JOB = record(
    *keys.FIELDS,
    "height",  # rows in a plane
    "top",  # the box's first offset down the columns
    "box_height",
    "band",  # rows in a band
    "bands",  # in a plane
    "length",  # pixels in a row
    "left",  # the box's first offset along the rows
    "box_width",
    "strip",  # pixels in a row of a strip
    "strips",  # in a plane
    "channels",
    "pitch",  # elements between the rows that the column pass keeps
    "row_pitch",  # elements between the rows as they are read, with their halo
    "group",  # rows that are read together
    "saved",  # rows at the end of a band that are read before any is written
    "batch",  # pieces that a thread claims at once
    "pieces",  # in the image
)
_FILTER = Kernel(
    "filters.van_herk.apply",
    "in",  # source: the image
    "out",  # target: the result, which may be the source
    _JOB,  # jobs
    "out",  # scratch: the rows as they are read, and those that the column pass keeps
    np.int64,  # counter: the next item
    int,  # items: the number of batches
    int,  # most: the items that one call may claim
)


class _BoxAxis(NamedTuple):
    """An axis of the image, and the box along it. By default the box does not span the axis."""

    length: int
    low: int = 0  # the box's first offset
    size: int = 1  # the box's length


class _Pass(NamedTuple):
    """The arguments for one run of the kernel over the image."""

    job: np.ndarray
    items: int
    work: int
    scratch: int  # elements for each thread


def apply(step: Filter, image: np.ndarray, out: np.ndarray) -> None:
    """Filter `image` into `out`."""
    if step.chain:  # The window is a sum of lines, but no box.
        chords.apply(step, image, out)
        return
    kernel = _FILTER.compiled(image.itemsize)
    source = image
    target = out
    for job, items, work, scratch in _passes(step, threads.count(4 * image.nbytes)):
        arguments = source, target, job
        threads.run(kernel, arguments, items=items, work=work, scratch=(scratch, target.dtype))
        source = target


@caches.bounded(maxsize=256)
def _passes(step: Filter, team: int) -> list[_Pass]:
    """Return the passes for a team of so many threads. They take the axes from the last on."""
    shape = step.shape
    width = step.dtype.itemsize
    axes = [_BoxAxis(*axis) for axis in zip(shape, step.window.low, step.window.shape, strict=True)]
    todo = [number for number, axis in enumerate(axes) if (axis.low, axis.size) != (0, 1)]
    if not todo:  # A box of only the origin still takes a pass, which copies the image.
        todo = [len(shape) - 1]

    passes: list[_Pass] = []
    while todo:
        axis = todo.pop()
        inner = math.prod(shape[axis + 1 :])
        in_place = bool(passes)
        if in_place or inner * width > MAX_PIXEL_BYTES:
            # The pass goes down the columns only, and all later axes form one row.
            down = axes[axis]
            along = _BoxAxis(inner)
            channels = 1
        else:
            # The pass goes along the rows, and all later axes are the channels of a pixel.
            down = _BoxAxis(math.prod(shape[:axis]))
            along = axes[axis]
            channels = inner
            # It takes the axis before too, unless even the narrowest strip would keep too much.
            strip_bytes = min(along.length, 4 * along.size) * channels * width
            if axis - 1 in todo and axes[axis - 1].size * strip_bytes <= _MAX_FUSED:
                down = axes[todo.pop()]
        passes.append(_pass(step, down, along, channels, team, in_place))
    return passes


def _pass(
    step: Filter, down: _BoxAxis, along: _BoxAxis, channels: int, team: int, in_place: bool
) -> _Pass:
    """Cut the image into pieces, and lay out a thread's scratch array."""
    width = step.dtype.itemsize
    size = math.prod(step.shape)
    pixel_bytes = channels * width
    planes = size // (down.length * along.length * channels)

    strips, bands = _cuts(down, along, pixel_bytes, planes, team, in_place)
    strip = ceil_div(along.length, strips)
    if channels == 1:
        strip = whole(strip, width)
    band = ceil_div(down.length, bands)
    # Rounding up may have left fewer strips or bands than were asked for.
    strips = ceil_div(along.length, strip)
    bands = ceil_div(down.length, band)
    pieces = planes * strips * bands
    batch = ceil_div(_BATCH, band * strip * pixel_bytes)

    vector = BYTES // width
    # A pitch of an odd number of cache lines spreads the rows over all sets of the cache.
    pitch = whole(strip * channels, width) | vector
    row_pitch = whole((strip + along.size - 1) * channels, width)
    group = max(min(_GROUP // (row_pitch * width), band + down.size - 1), 1)
    saved = _saved_rows(down, step.mode) if in_place else 0
    # The kernel's `_Areas` describes these rows. The vectors are for alignment and slack.
    scratch = 6 * vector + (2 * group + saved) * row_pitch + (down.size + 1) * pitch

    job = pack(
        _JOB,
        **filters.fields(step),
        height=down.length,
        top=down.low,
        box_height=down.size,
        band=band,
        bands=bands,
        length=along.length,
        left=along.low,
        box_width=along.size,
        strip=strip,
        strips=strips,
        channels=channels,
        pitch=pitch,
        row_pitch=row_pitch,
        group=group,
        saved=saved,
        batch=batch,
        pieces=pieces,
    )
    return _Pass(job, items=ceil_div(pieces, batch), work=4 * size * width, scratch=scratch)


def _cuts(
    down: _BoxAxis, along: _BoxAxis, pixel_bytes: int, planes: int, team: int, in_place: bool
) -> tuple[int, int]:
    """Return into how many strips and how many bands to cut each plane."""
    strip_bytes = min(max(_KEPT // down.size, _MIN_STRIP), _MAX_STRIP)
    # However wide the box is, its halo should add at most a quarter to a strip.
    strip = max(strip_bytes // pixel_bytes, 4 * along.size)
    strips = ceil_div(along.length, strip)

    # Each band reads its halo of rows anew, so tall boxes get only one piece for each thread.
    pieces_per_thread = min(max(down.length // (32 * down.size), 1), 4)
    wanted = 1 if team == 1 else pieces_per_thread * team

    if in_place:  # A band would overwrite rows that its neighbour has yet to read.
        most_strips = ceil_div(along.length * pixel_bytes, _MIN_SHARED_STRIP)
        return max(strips, min(ceil_div(wanted, planes), most_strips)), 1
    if planes * strips >= 4 * wanted:
        return strips, 1
    # So many bands make the number of pieces a multiple of the number wanted.
    bands = wanted // math.gcd(wanted, planes * strips)
    return strips, min(bands, down.length)


def _saved_rows(down: _BoxAxis, mode: str) -> int:
    """Return how many of the last rows a pass in place must read before it writes any.

    Rows are read ahead of those that are written, but the last reads may fall behind.
    """
    rows_read = down.length + down.size - 1
    last_offset = down.low + down.size - 1
    if last_offset < 0:  # The box lies wholly above its origin, so all reads fall behind.
        return rows_read
    if mode in ("ignore", "constant"):
        return 0
    # The border maps the rows below the image back into it.
    return min(last_offset, rows_read)
