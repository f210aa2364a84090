"""The kernels of `gpumorph.backend.cpu.filters.stencil`, which explains them."""

from typing import Any, NamedTuple

import numpy as np

from gpumorph.backend.cpu.kernels import jit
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
    start: int
    width: int
    up: int  # the step to the row above, or 0 at the border
    down: int
    outside: int
    corners: int


@jit.helper
def _keys(source: np.ndarray, at: int, codec: Codec, careful: bool) -> Any:
    jit.inline()
    return encode(load_within(source, at) if careful else load(source, at), codec)


@jit.helper
def _column(source: np.ndarray, at: int, row: _Row, cap: Any, codec: Codec, careful: bool) -> Any:
    """Return the minima of three rows, and what the lanes offer to those beside them."""
    jit.inline()
    own = _keys(source, at, codec, careful)
    above = _keys(source, at + row.up, codec, careful)
    least = lower(lower(own, cap), lower(above, _keys(source, at + row.down, codec, careful)))
    return least, least if row.corners else own


@jit.helper
def _filter(source: np.ndarray, target: np.ndarray, row: _Row, codec: Codec, careful: bool) -> None:
    """Unless it is `careful`, this writes up to a vector of the rows that are still to come."""
    jit.inline()
    n = lanes(source)
    at = row.start
    end = row.start + row.width
    outside = splat(source, row.outside)
    cap = neutral(source) if row.up and row.down else outside
    before = outside
    least, offered = _column(source, at, row, cap, codec, careful)
    while at + n < end:
        coming, after = _column(source, at + n, row, cap, codec, careful)
        beside = lower(before_second(before, offered), after_first(offered, after))
        store(target, at, decode(lower(least, beside), codec))
        before = offered
        least = coming
        offered = after
        at = at + n
    right = choose(
        ramp(source), splat(source, end - at - 1), outside, after_first(offered, offered)
    )
    pixels = decode(lower(least, lower(before_second(before, offered), right)), codec)
    if careful:
        store_first(target, at, pixels, end - at)
    else:
        store(target, at, pixels)


@jit.helper
def _band(
    source: np.ndarray, target: np.ndarray, shape: Any, job: Any, start: int, end: int
) -> None:
    """Filter the rows between two elements, and write no others."""
    (_, height, width) = shape
    n = lanes(source)
    codec = codec_of(job, 0)
    outside = job.outside
    corners = job.corners
    y = start // width % height
    while start < end:
        row = _Row(start, width, -width * (y > 0), width * (y + 1 < height), outside, corners)
        start = start + width
        y = y + 1 if y + 1 < height else 0
        if start + n <= min(end, len(source) - row.down):
            _filter(source, target, row, codec, False)
        else:
            _filter(source, target, row, codec, True)


def whole(
    source: np.ndarray, target: np.ndarray, shape: tuple[int, int, int], jobs: np.ndarray
) -> None:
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
    for _ in range(most):
        item = claim(counter)
        if item >= items:
            return
        _band(source, target, shape, jobs[0], item * size, min((item + 1) * size, len(source)))
