"""What the filters share: reading extended rows as keys, and running minima along a buffer.

Both may read and write up to one vector past the end of what they are asked for in a buffer,
so buffers carry that much slack. They never pass the ends of an image.
"""

from typing import Any, NamedTuple

import numpy as np

from gpumorph.backend.cpu.kernels.arithmetic import Codec, encode, lower, put
from gpumorph.backend.cpu.kernels.constants import CONSTANT, NEAREST, REFLECT, WRAP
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


class Span(NamedTuple):
    """Some positions along an axis of an image, which may pass its ends."""

    first: int
    size: int
    length: int  # of the axis
    stride: int


class Border(NamedTuple):
    mode: int
    outside: int  # the key there, under a constant


@helper
def source_index(position: int, length: int, mode: int) -> int:
    """Return the index that a position reads, or -1 where it reads the constant."""
    inline()
    if 0 <= position < length:
        return position
    if mode == CONSTANT:
        return -1
    if mode == NEAREST or length == 1:
        return 0 if position < 0 else length - 1
    period = length if mode == WRAP else 2 * length - (0 if mode == REFLECT else 2)
    if position < 0:
        position += period
    elif position >= period:
        position -= period
    if not 0 <= position < period:  # Dividing is slow, and seldom needed.
        position %= period
    return position if position < length else period - position - (mode == REFLECT)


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
    """Put the keys of a rectangle at `at`, in rows `pitch` apart. A negative `plane` lies outside.

    The elements `ahead` further on are fetched.
    """
    compact()
    top, tall, height, line = rows
    first, count, length, channels = columns
    mode, outside = border
    n = lanes(buffer)
    end = first + count
    for position in range(top, top + tall):
        y = source_index(position, height, mode) if plane >= 0 else -1
        pixel = first
        to = at
        while pixel < end:  # Each turn takes pixels that lie side by side, or are constant.
            index = source_index(pixel, length, mode) if y >= 0 else -1
            run = end - pixel
            if index >= 0:
                run = min(run, length - index) if index == pixel or mode == WRAP else 1
            elif y >= 0 and pixel < 0:
                run = min(run, -pixel)
            x = 0
            size = run * channels
            start = plane + y * line + index * channels
            if index < 0:
                while x < size:
                    put(buffer, to + x, splat(source, outside), codec)
                    x += n
            else:
                safe = min(size, len(source) - start - n + 1)
                while x < safe:
                    prefetch(source, start + ahead + x)
                    put(buffer, to + x, encode(load(source, start + x), codec), codec)
                    x += n
                if x < size:
                    pixels = load_first(source, start + x, size - x)
                    put(buffer, to + x, encode(pixels, codec), codec)
            to += size
            pixel += run
        at += pitch


@helper
def _scan(buffer: np.ndarray, at: int, to: int, size: int, hop: int, hops: int) -> None:
    """Put at `to` the minima of `hops` keys, `hop` apart, by van Herk's scans on vectors."""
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
    """The offsets of three more keys, which may repeat."""

    second: int
    third: int
    fourth: int


@helper
def taps_to(last: int, span: int, stride: int) -> Taps:
    """Return the taps that extend minima of `span` keys by `last` more, at most threefold."""
    inline()
    return Taps(min(span, last) * stride, min(2 * span, last) * stride, last * stride)


@helper
def lowest_of(buffer: np.ndarray, x: int, taps: Taps) -> Any:
    inline()
    near = lower(load(buffer, x), load(buffer, x + taps.second))
    return lower(near, lower(load(buffer, x + taps.third), load(buffer, x + taps.fourth)))


@helper
def grow(
    buffer: np.ndarray, at: int, spare: int, size: int, stride: int, length: int, enough: int
) -> tuple[int, int, int]:
    """Replace each key by the minimum of `span` keys, `stride` apart, until span >= `enough`.

    `size` results are wanted of a window of `length`, which span never passes. The result may
    end up in the spare area, so the new `at` and `spare` are returned, with `span`.
    """
    compact()
    n = lanes(buffer)
    span = 1
    while span < enough:
        hop = span * stride
        if hop >= n and enough > 16 * span:  # The scans take the place of all further doublings.
            hops = length // span
            span *= hops
            _scan(buffer, at, spare, size + (length - span) * stride, hop, hops)
            at, spare = spare, at
            continue
        last = min(3 * span, length - span)
        taps = taps_to(last, span, stride)
        span += last
        x = at
        end = at + size + (length - span) * stride
        if taps.second == taps.fourth:
            while x < end:
                store(buffer, x, lower(load(buffer, x), load(buffer, x + taps.second)))
                x += n
        while x < end:
            store(buffer, x, lowest_of(buffer, x, taps))
            x += n
    return at, spare, span
