"""Erosion by the 3x3 box or the cross, in registers.

A vector of results costs three loads, two shuffles and one store, and needs no table.
`gpumorph.backend.cpu.filters.stencil` prepares the arguments.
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
    lower,
    ramp,
)
from gpumorph.backend.cpu.kernels.lanes import (
    after_first,
    before_second,
    claim,
    lanes,
    load,
    load_within,
    neutral,
    splat,
    store,
    store_first,
)


class _Row(NamedTuple):
    """A row of the image, and what lies around it."""

    start: int
    width: int
    up: int  # the offset of the row above, or 0 at the border
    down: int  # the offset of the row below, or 0 at the border
    outside: int  # the key beyond the border
    corners: int  # 1 for the box, and 0 for the cross


@jit.helper
def _load_keys(source: np.ndarray, at: int, codec: Codec, careful: bool) -> Vec:
    """Return a vector of keys. If `careful`, the vector may overhang the end of the image."""
    jit.inline()
    pixels = load_within(source, at) if careful else load(source, at)
    return encode(pixels, codec)


@jit.helper
def _column_minima(
    source: np.ndarray, at: int, row: _Row, cap: Vec, codec: Codec, careful: bool
) -> tuple[Vec, Vec]:
    """Return the minima of three rows and `cap`, and what each lane offers to its neighbours.

    Under the box a lane offers its column's minimum, and under the cross only its own key.
    """
    jit.inline()
    own = _load_keys(source, at, codec, careful)
    above = _load_keys(source, at + row.up, codec, careful)
    capped = lower(own, cap)
    below = _load_keys(source, at + row.down, codec, careful)
    minima = lower(capped, lower(above, below))
    offered = minima if row.corners else own
    return minima, offered


@jit.helper
def _filter_row(
    source: np.ndarray, target: np.ndarray, row: _Row, codec: Codec, careful: bool
) -> None:
    """Filter a row. Unless `careful`, this may overwrite up to a vector of the following rows."""
    jit.inline()
    n_lanes = lanes(source)
    at = row.start
    end = row.start + row.width
    outside = splat(source, row.outside)
    # In the first and the last row, each column also sees the key beyond the border.
    cap = neutral(source) if row.up and row.down else outside

    offered_before = outside
    minima, offered = _column_minima(source, at, row, cap, codec, careful)
    while at + n_lanes < end:
        next_minima, offered_next = _column_minima(source, at + n_lanes, row, cap, codec, careful)
        left = before_second(offered_before, offered)
        right = after_first(offered, offered_next)
        store(target, at, decode(lower(minima, lower(left, right)), codec))
        offered_before = offered
        minima = next_minima
        offered = offered_next
        at = at + n_lanes

    # In the last vector, the row's last pixel has the border on its right.
    last_lane = splat(source, end - at - 1)
    right = choose(ramp(source), last_lane, outside, after_first(offered, offered))
    left = before_second(offered_before, offered)
    pixels = decode(lower(minima, lower(left, right)), codec)
    if careful:
        store_first(target, at, pixels, end - at)
    else:
        store(target, at, pixels)


@jit.helper
def _band(
    source: np.ndarray,
    target: np.ndarray,
    shape: tuple[int, int, int],
    job: Record,
    start: int,
    end: int,
) -> None:
    """Filter the whole rows from element `start` to element `end`, and write no others."""
    _, height, width = shape
    n_lanes = lanes(source)
    codec = codec_of(job, 0)
    outside = job.outside
    corners = job.corners
    y = start // width % height
    while start < end:
        up = -width if y > 0 else 0
        down = width if y + 1 < height else 0
        row = _Row(start, width, up, down, outside, corners)
        start = start + width
        y = y + 1 if y + 1 < height else 0
        # A row needs care if its last vector could write past the band, or read past the image.
        # Each call is inlined with a constant, so that neither loop tests `careful`.
        if start + n_lanes <= min(end, len(source) - row.down):
            _filter_row(source, target, row, codec, False)
        else:
            _filter_row(source, target, row, codec, True)


def whole(
    source: np.ndarray, target: np.ndarray, shape: tuple[int, int, int], jobs: np.ndarray
) -> None:
    """Filter a whole image in one call. `shape` is its planes, rows and columns."""
    _band(source, target, shape, jobs[0], 0, len(source))


def bands(
    source: np.ndarray,
    target: np.ndarray,
    shape: tuple[int, int, int],
    jobs: np.ndarray,
    size: int,
    scratch: np.ndarray,
    counter: np.ndarray,
    items: int,
    most: int,
) -> None:
    """Filter the bands that this thread claims. A band is `size` elements, in whole rows."""
    for _ in range(most):
        item = claim(counter)
        if item >= items:
            return
        _band(source, target, shape, jobs[0], item * size, min((item + 1) * size, len(source)))
