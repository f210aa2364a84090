"""What the filters share: reading extended rows as keys, and running minima along a buffer.

Both may read and write up to one vector past the end of what they are asked for in a buffer, so
buffers carry that much slack. They never pass the ends of an image.
"""

from typing import NamedTuple

import numpy as np

from gpumorph.backend.cpu.kernels.aliases import Vec
from gpumorph.backend.cpu.kernels.arithmetic import Codec, encode, lower, put
from gpumorph.backend.cpu.kernels.constants import CONSTANT, NEAREST, REFLECT, SCAN_FACTOR, WRAP
from gpumorph.backend.cpu.kernels.jit import compact, helper, inline
from gpumorph.backend.cpu.kernels.lanes import (
    lanes,
    load,
    load_first,
    neutral,
    prefetch,
    splat,
    store,
)

# In place of an index: the position lies beyond the border, where the image is a constant.
OUTSIDE = -1


class Span(NamedTuple):
    """Some positions along an axis of an image, which may pass its ends."""

    first: int
    size: int
    length: int  # of the axis
    stride: int


class Border(NamedTuple):
    """How an image continues beyond its ends."""

    mode: int
    outside: int  # the key there, if the mode is `CONSTANT`


@helper
def source_index(position: int, length: int, mode: int) -> int:
    """Return the index that a position along an axis reads under a border mode, or `OUTSIDE`."""
    inline()
    if 0 <= position < length:
        return position
    if mode == CONSTANT:
        return OUTSIDE
    if mode == NEAREST or length == 1:
        return 0 if position < 0 else length - 1

    # The other modes are periodic. A reflection repeats both end pixels, and a mirror does not.
    if mode == WRAP:
        period = length
    else:
        unrepeated = 0 if mode == REFLECT else 2
        period = 2 * length - unrepeated
    if position < 0:
        position += period
    elif position >= period:
        position -= period
    if not 0 <= position < period:  # Dividing is slow, and seldom needed.
        position %= period
    if position < length:
        return position
    return period - position - (1 if mode == REFLECT else 0)


@helper
def read_rows(
    source: np.ndarray,
    plane: int,
    rows: Span,
    columns: Span,
    border: Border,
    codec: Codec,
    buffer: np.ndarray,
    at: int,
    pitch: int,
    ahead: int,
) -> None:
    """Put the keys of a rectangle of `source` into `buffer` at `at`, in rows `pitch` apart.

    `plane` is where the rectangle's plane starts in `source`, or negative if the whole plane lies
    outside. The elements that lie `ahead` further on in `source` are prefetched.
    """
    compact()
    top, row_count, height, image_pitch = rows
    first, pixel_count, length, channels = columns
    mode, outside = border
    n_lanes = lanes(buffer)
    end = first + pixel_count
    for position in range(top, top + row_count):
        y = source_index(position, height, mode) if plane >= 0 else OUTSIDE
        pixel = first
        to = at
        while pixel < end:
            # Each turn takes a run of pixels that lie side by side in the image, or are constant.
            index = source_index(pixel, length, mode) if y >= 0 else OUTSIDE
            run = end - pixel
            if index >= 0:
                runs_forward = index == pixel or mode == WRAP
                run = min(run, length - index) if runs_forward else 1
            elif y >= 0 and pixel < 0:
                run = min(run, -pixel)  # The constant ends where the row starts.

            x = 0
            size = run * channels
            start = plane + y * image_pitch + index * channels
            if index < 0:
                while x < size:
                    put(buffer, to + x, splat(source, outside), codec)
                    x += n_lanes
            else:
                # From `safe_end` on, a whole vector would pass the end of the image.
                safe_end = min(size, len(source) - start - n_lanes + 1)
                while x < safe_end:
                    prefetch(source, start + ahead + x)
                    put(buffer, to + x, encode(load(source, start + x), codec), codec)
                    x += n_lanes
                if x < size:
                    pixels = load_first(source, start + x, size - x)
                    put(buffer, to + x, encode(pixels, codec), codec)
            to += size
            pixel += run
        at += pitch


@helper
def _scan(buffer: np.ndarray, at: int, to: int, size: int, hop: int, hops: int) -> None:
    """Put at `to` the minima of `hops` keys that are `hop` apart, by van Herk's scans on vectors.

    The keys are cut into segments as long as the window. Each result is the minimum of a suffix of
    one segment and a prefix of the next, so its cost does not depend on `hops`.
    """
    inline()
    for segment in range(0, size, hops * hop):
        for x in range(segment, min(segment + hop, size), lanes(buffer)):
            place = x + (hops - 1) * hop
            suffix = prefix = neutral(buffer)
            while place >= x:
                suffix = lower(suffix, load(buffer, at + place))
                store(buffer, to + place, suffix)
                place -= hop
            place = x + hop
            stop = min(x + hops * hop, size)
            while place < stop:
                prefix = lower(prefix, load(buffer, at + place + (hops - 1) * hop))
                store(buffer, to + place, lower(prefix, load(buffer, to + place)))
                place += hop


class Taps(NamedTuple):
    """The offsets of three keys to be read beside the one at offset 0. Offsets may repeat."""

    second: int
    third: int
    fourth: int


@helper
def taps_to(last: int, span: int, stride: int) -> Taps:
    """Return the taps that extend minima of `span` keys by `last` more keys, at most 3 * `span`."""
    inline()
    return Taps(min(span, last) * stride, min(2 * span, last) * stride, last * stride)


@helper
def lowest_of(buffer: np.ndarray, x: int, taps: Taps) -> Vec:
    """Return the minimum of the vector at `x` and the three vectors at its taps."""
    inline()
    near = lower(load(buffer, x), load(buffer, x + taps.second))
    return lower(near, lower(load(buffer, x + taps.third), load(buffer, x + taps.fourth)))


@helper
def grow(
    buffer: np.ndarray, at: int, spare: int, size: int, stride: int, length: int, enough: int
) -> tuple[int, int, int]:
    """Replace each key by the minimum of `span` keys, `stride` apart, until span >= `enough`.

    The caller wants `size` results for a window of `length` keys, and the span never passes that
    length. Each pass multiplies the span by up to four, in place. Van Herk's scans write to the
    area at `spare` instead, so this returns the new `at` and `spare`, and the span.
    """
    compact()
    n_lanes = lanes(buffer)
    span = 1
    while span < enough:
        hop = span * stride
        # Once a hop is a whole vector, the scans can take the place of many passes.
        if hop >= n_lanes and enough > SCAN_FACTOR * span:
            hops = length // span
            span *= hops
            _scan(buffer, at, spare, size + (length - span) * stride, hop, hops)
            at, spare = spare, at
            continue

        added = min(3 * span, length - span)
        taps = taps_to(added, span, stride)
        span += added
        x = at
        end = at + size + (length - span) * stride
        if taps.second == taps.fourth:  # All three taps are the same, so one will do.
            while x < end:
                store(buffer, x, lower(load(buffer, x), load(buffer, x + taps.second)))
                x += n_lanes
        while x < end:
            store(buffer, x, lowest_of(buffer, x, taps))
            x += n_lanes
    return at, spare, span
