"""Erosion by the 3x3 box or the cross, on a stack of planes whose rows are shorter than a vector.

The stack is taken as one long row, so that no lane is idle. Tables with the period of a plane tell
which neighbours lie beyond its border. `gpumorph.backend.cpu.filters.stencil` prepares them.
"""

from typing import NamedTuple

import numpy as np

from gpumorph.backend.cpu.kernels import jit
from gpumorph.backend.cpu.kernels.aliases import Record, Vec
from gpumorph.backend.cpu.kernels.arithmetic import Codec, codec_of, decode, encode, higher, lower
from gpumorph.backend.cpu.kernels.lanes import (
    after_first,
    before_second,
    claim,
    lanes,
    load,
    load_within,
    store,
    store_first,
)


class _Stack(NamedTuple):
    """The shape of the planes, and a table of each kind for a plane and the vector after it.

    The first four tables are floors under a neighbour's key. They have the key that never wins
    where that neighbour is beyond the border, and else the lowest key.
    """

    width: int
    area: int
    corners: int  # 1 for the box, and 0 for the cross
    up: np.ndarray
    down: np.ndarray
    left: np.ndarray
    right: np.ndarray
    cap: np.ndarray  # the key of the outside on the rim, and else the key that never wins


@jit.helper
def _load_keys(source: np.ndarray, at: int, codec: Codec, careful: bool) -> Vec:
    """Return a vector of keys. If `careful`, the vector may lie partly or wholly outside."""
    jit.inline()
    if careful:
        return encode(load_within(source, min(max(at, -lanes(source)), len(source))), codec)
    return encode(load(source, at), codec)


@jit.helper
def _column_minima(
    source: np.ndarray, at: int, phase: int, stack: _Stack, codec: Codec, careful: bool
) -> tuple[Vec, Vec]:
    """Return the minima of three rows, and what each lane offers to its neighbours."""
    jit.inline()
    own = _load_keys(source, at, codec, careful)
    above = higher(_load_keys(source, at - stack.width, codec, careful), load(stack.up, phase))
    below = higher(_load_keys(source, at + stack.width, codec, careful), load(stack.down, phase))
    minima = lower(own, lower(above, below))
    return minima, minima if stack.corners else own


@jit.helper
def _filter_span(
    source: np.ndarray,
    target: np.ndarray,
    span: tuple[int, int],
    stack: _Stack,
    job: Record,
    careful: bool,
) -> None:
    """Filter from one element up to another. Unless `careful`, they are whole vectors apart."""
    jit.inline()
    n = lanes(source)
    codec = codec_of(job, 0)
    begin, end = span
    advance = n % stack.area
    phase = begin % stack.area  # the place of a vector's first lane in its plane
    earlier_phase = (begin - n) % stack.area
    _, before = _column_minima(source, begin - n, earlier_phase, stack, codec, careful)
    minima, offered = _column_minima(source, begin, phase, stack, codec, careful)
    for at in range(begin, end, n):
        next_phase = phase + advance
        next_phase -= stack.area if next_phase >= stack.area else 0
        next_minima, after = _column_minima(source, at + n, next_phase, stack, codec, careful)
        left = higher(before_second(before, offered), load(stack.left, phase))
        right = higher(after_first(offered, after), load(stack.right, phase))
        pixels = decode(lower(lower(minima, load(stack.cap, phase)), lower(left, right)), codec)
        if careful:
            store_first(target, at, pixels, min(n, end - at))
        else:
            store(target, at, pixels)
        before = offered
        minima = next_minima
        offered = after
        phase = next_phase


def spans(
    source: np.ndarray,
    target: np.ndarray,
    shape: tuple[int, int, int],
    jobs: np.ndarray,
    size: int,
    tables: np.ndarray,
    scratch: np.ndarray,
    counter: np.ndarray,
    items: int,
    most: int,
) -> None:
    """Filter the spans that this thread claims. A span is `size` elements, in whole vectors."""
    job = jobs[0]
    n = lanes(source)
    _, height, width = shape
    pitch = height * width + n
    stack = _Stack(
        width,
        height * width,
        job.corners,
        tables,
        tables[pitch:],
        tables[2 * pitch :],
        tables[3 * pitch :],
        tables[4 * pitch :],
    )
    # A row is shorter than a vector, so a result reads less than two vectors to either side.
    safe_begin = 2 * n
    safe_end = (len(source) // n - 2) * n
    for _ in range(most):
        item = claim(counter)
        if item >= items:
            return
        begin = item * size
        end = min(begin + size, len(source))
        inner_begin = min(max(begin, safe_begin), end)
        inner_end = max(min(end, safe_end), inner_begin)
        if inner_begin < inner_end:
            _filter_span(source, target, (inner_begin, inner_end), stack, job, False)
        for span in ((begin, inner_begin), (inner_end, end)):
            _filter_span(source, target, span, stack, job, True)
