"""The median of the 3x3 square, in registers. `gpumorph.backend.cpu.ranks.square` has the job.

Each row of a window is sorted. The median is then the middle one of three keys: the highest of the
rows' lows, the middle of their middles, and the lowest of their highs. Two windows, one below the
other, share the work on two rows.
"""

from typing import NamedTuple

import numpy as np

from gpumorph.backend.cpu.kernels import jit
from gpumorph.backend.cpu.kernels.aliases import Record, Vec
from gpumorph.backend.cpu.kernels.arithmetic import (
    Codec,
    choose,
    codec_of,
    decode,
    encode,
    higher,
    lower,
    ramp,
)
from gpumorph.backend.cpu.kernels.constants import BYTES
from gpumorph.backend.cpu.kernels.filters.rows import OUTSIDE, source_index
from gpumorph.backend.cpu.kernels.lanes import claim, lanes, load, load_within, splat, store

_STRIP = 4  # rows whose windows are taken one below the other, while sorted rows stay in registers


class _Sorted(NamedTuple):
    """A row of three keys in ascending order, for a vector of windows."""

    low: Vec
    middle: Vec
    high: Vec


class _Pair(NamedTuple):
    """Two rows of results, and the four rows that they read."""

    upper: int  # the start of the upper row
    lower: int
    above: int  # the start of the row that stands above the upper one, or `OUTSIDE`
    below: int


@jit.helper
def _sorted(a: Vec, b: Vec, c: Vec) -> _Sorted:
    jit.inline()
    less = lower(a, b)
    more = higher(a, b)
    return _Sorted(lower(less, c), higher(less, lower(more, c)), higher(more, c))


@jit.helper
def _median(first: _Sorted, second: _Sorted, own: _Sorted, low: Vec, has_nans: bool) -> Vec:
    """Return the median of three rows, or their lowest key if that is a NaN, and so below `low`.

    The compiler does the work on `first` and `second` once for both windows that have them.
    """
    jit.inline()
    highest_low = higher(higher(first.low, second.low), own.low)
    lowest_high = lower(lower(first.high, second.high), own.high)
    middle = _sorted(first.middle, second.middle, own.middle).middle
    median = _sorted(highest_low, lowest_high, middle).middle
    if has_nans:
        lowest = lower(lower(first.low, second.low), own.low)
        median = choose(higher(lowest, low), lowest, median, lowest)
    return median


@jit.helper
def _inner_row(source: np.ndarray, at: int, channels: int, codec: Codec) -> _Sorted:
    """Sort a vector of rows that lie wholly within the image."""
    jit.inline()
    left = encode(load(source, at - channels), codec)
    right = encode(load(source, at + channels), codec)
    return _sorted(left, encode(load(source, at), codec), right)


@jit.helper
def _filter_inner(
    source: np.ndarray, target: np.ndarray, top: int, job: Record, codec: Codec, has_nans: bool
) -> None:
    """Filter `_STRIP` rows from element `top` on, but not the first and last vector of each.

    The rows above and below them must lie in the plane.
    """
    jit.inline()
    n = lanes(source)
    channels = job.channels
    length = job.length
    last = length - n - channels  # where the last vector with right neighbours starts
    low = splat(source, job.low)
    for x in range(n, length - n, n):
        at = top + min(x, last)
        above = _inner_row(source, at - length, channels, codec)
        first = _inner_row(source, at, channels, codec)
        for _ in range(_STRIP // 2):
            second = _inner_row(source, at + length, channels, codec)
            store(target, at, decode(_median(first, second, above, low, has_nans), codec))
            below = _inner_row(source, at + 2 * length, channels, codec)
            store(target, at + length, decode(_median(first, second, below, low, has_nans), codec))
            above = second
            first = below
            at += 2 * length


@jit.helper
def _load_keys(source: np.ndarray, at: int, codec: Codec) -> Vec:
    """Return a vector of keys that may overhang an end of the image."""
    jit.inline()
    is_within = 0 <= at <= len(source) - lanes(source)
    return encode(load(source, at) if is_within else load_within(source, at), codec)


@jit.helper
def _any_row(source: np.ndarray, start: int, x: int, job: Record, side_key: int) -> _Sorted:
    """Sort a vector of rows anywhere. Beyond a constant border, a row ends in `side_key`."""
    jit.inline()
    if start == OUTSIDE:
        outside = splat(source, job.outside)
        return _sorted(outside, splat(source, job.counterweight), outside)

    n = lanes(source)
    codec = codec_of(job, 0)
    channels = job.channels
    left = _load_keys(source, start + x - channels, codec)
    right = _load_keys(source, start + x + channels, codec)
    lane = ramp(source)
    if x == 0:
        beyond = splat(source, side_key)
        pixel = source_index(-1, job.width, job.mode)
        if pixel != OUTSIDE:
            beyond = _load_keys(source, start + pixel * channels, codec)
        left = choose(lower(lane, splat(source, channels - 1)), lane, beyond, left)
    if x + n == job.length:
        beyond = splat(source, side_key)
        pixel = source_index(job.width, job.width, job.mode)
        if pixel != OUTSIDE:
            beyond = _load_keys(source, start + (pixel + 1) * channels - n, codec)
        right = choose(higher(lane, splat(source, n - channels)), lane, beyond, right)
    return _sorted(left, encode(load(source, start + x), codec), right)


@jit.helper
def _filter_vector(
    source: np.ndarray, target: np.ndarray, pair: _Pair, x: int, job: Record
) -> None:
    """Filter one vector of two rows, which is at an end of them or at least a pixel from it."""
    codec = codec_of(job, 0)
    low = splat(source, job.low)
    # Both windows have the upper row, so its side gives each of them one counterweight.
    first = _any_row(source, pair.upper, x, job, job.counterweight)
    second = _any_row(source, pair.lower, x, job, job.outside)
    above = _any_row(source, pair.above, x, job, job.outside)
    below = _any_row(source, pair.below, x, job, job.outside)
    store(target, pair.upper + x, decode(_median(first, second, above, low, True), codec))
    store(target, pair.lower + x, decode(_median(first, second, below, low, True), codec))


@jit.helper
def _pair_at(plane: int, y: int, job: Record) -> _Pair:
    """Return rows `y` and `y + 1` of the plane that starts at some element."""
    jit.inline()
    length = job.length
    above = source_index(y - 1, job.height, job.mode)
    below = source_index(y + 2, job.height, job.mode)
    return _Pair(
        plane + y * length,
        plane + (y + 1) * length,
        OUTSIDE if above == OUTSIDE else plane + above * length,
        OUTSIDE if below == OUTSIDE else plane + below * length,
    )


@jit.helper
def _filter_strip(
    source: np.ndarray, target: np.ndarray, plane: int, top: int, job: Record
) -> None:
    """Filter `_STRIP` rows that are clear of the plane's top and bottom."""
    n = lanes(source)
    start = plane + top * job.length
    if job.is_integer:
        # With these constants, encoding is one instruction.
        magnitude = -1 if n == BYTES else 0
        _filter_inner(source, target, start, job, Codec(magnitude, job.flip, 0), False)
    else:
        _filter_inner(source, target, start, job, codec_of(job, 0), True)
    for y in range(top, top + _STRIP, 2):
        for x in (0, job.length - n):
            _filter_vector(source, target, _pair_at(plane, y, job), x, job)


@jit.helper
def _filter_pair(source: np.ndarray, target: np.ndarray, pair: _Pair, job: Record) -> None:
    """Filter two rows anywhere, at a higher cost."""
    n = lanes(source)
    last = job.length - n
    for x in range(0, last, n):
        _filter_vector(source, target, pair, min(x, last - job.channels), job)
    _filter_vector(source, target, pair, last, job)


def apply(
    source: np.ndarray,
    target: np.ndarray,
    jobs: np.ndarray,
    scratch: np.ndarray,
    counter: np.ndarray,
    items: int,
    most: int,
) -> None:
    """Filter `source` into `target`. An item is a band of rows in one plane."""
    job = jobs[0]
    height = job.height
    length = job.length
    for _ in range(most):
        item = claim(counter)
        if item >= items:
            return
        plane = item // job.bands * height * length
        band = item % job.bands
        end = (band + 1) * height // job.bands
        y = band * height // job.bands
        while y < end:
            if y > 0 and y + _STRIP <= min(end, height - 1):
                _filter_strip(source, target, plane, y, job)
                y += _STRIP
            else:
                # An odd row at the end is paired with the one before it.
                _filter_pair(source, target, _pair_at(plane, min(y, end - 2), job), job)
                y += 2
