"""The nearest label: find where it is, and then fetch it.

For a short radius, a pixel's key holds its cost above its offset along each axis so far, the latest
highest. Then the least key is the nearest pixel under the rule for ties, and a tap is one addition
and one minimum. A longer radius takes the distance transform.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from gpumorph.backend.cpu import pointwise, threads, transpose
from gpumorph.backend.cpu.distance import transform
from gpumorph.backend.cpu.kernel import Kernel, pack, record
from gpumorph.backend.cpu.kernels.constants import BLOCK, PIECE
from gpumorph.backend.cpu.native.declaration import ReadOnly
from gpumorph.integers import ceil_div
from gpumorph.planning.axes import strides
from gpumorph.planning.labels.expand import Expand, search
from gpumorph.planning.pointwise import BOOL, Pointwise
from gpumorph.planning.slabs import longer_rows

_LINES = 128  # side by side in a strip
_MAX_STRIP = 2**17  # keys, to stay in the cache
_NONZERO = Pointwise(sources=(0,), dtype=BOOL, operation="nonzero")
_NO_MASK, _NO_KEYS, _NO_CODES = (np.empty(0, dtype) for dtype in (bool, np.int32, np.int64))

_STRIPS = record("length", "inner", "lines", "strips", "batch", "total", "reach", "absent")
_FIELD = record("shift", "mask", "bias", "stride", "length")
_TEAM = np.int64, int, int
_SPREAD = Kernel(
    "labels.expand.spread", ReadOnly(np.int8), "out", _STRIPS, "in", "out", *_TEAM, widths=(4,)
)
_FETCH = Kernel(
    "labels.expand.fetch",
    *("in", "out", np.int32, int, np.int64, np.bool_, _FIELD, int, np.int64, *_TEAM),
)


class _Axis(NamedTuple):
    number: int
    reach: int
    shift: int  # of its offset in a key
    taps: np.ndarray  # what a step of 0, -1, 1, -2 and so on adds to a key


def run(step: Expand, operands: list[np.ndarray], out: np.ndarray | None) -> np.ndarray:
    labels = operands[0]
    (axes, absent) = _keys(step)
    if order := axes and longer_rows(labels.shape):  # The keys keep the order for ties.
        axes = [axis._replace(number=order.index(axis.number)) for axis in axes]
        found = _expanded(step, transpose.contiguous(labels.transpose(order)), axes, absent, None)
        return transpose.contiguous(found.transpose(np.argsort(order)), out)
    return _expanded(step, labels, axes, absent, out)


def _expanded(
    step: Expand, labels: np.ndarray, axes: list[_Axis], absent: int, out: np.ndarray | None
) -> np.ndarray:
    keys: np.ndarray = _NO_KEYS
    shape = labels.shape
    codes = _NO_CODES
    within = _NO_MASK
    steps = strides(shape)
    mask = pointwise.run(_NONZERO, [labels], None)
    if axes:
        keys = np.empty(shape, np.int32)
        for axis in axes:
            _spread(mask, keys, axis, absent)
            mask = _NO_MASK
        fields = [
            (shift, ~(-1 << (2 * reach).bit_length()), reach, steps[axis], 0)
            for axis, reach, shift, _ in axes
        ]
    else:
        nearest = search(step, "cpu", shape)
        within, codes = transform.run(nearest, [mask], None)
        fields = [
            (one.place.bit_length() - 1, one.radix - 1, 0, steps[one.axis], shape[one.axis])
            for one in nearest.passes
        ]
    del mask
    out = np.empty(shape, labels.dtype) if out is None else out
    threads.run(
        _FETCH.compiled(labels.itemsize),
        (labels, out, keys, absent, codes, within, np.array(fields, _FIELD), shape[-1]),
        items=ceil_div(labels.size, BLOCK),
        work=16 * labels.size,
        scratch=(PIECE, np.int64),
    )
    return out


@functools.lru_cache(maxsize=64)
def _keys(step: Expand) -> tuple[list[_Axis], int]:
    """Return the axes and the key of no label, or nothing if twice that would not fit 32 bits."""
    reaches = step.reach(0)
    bits = sum((2 * reach).bit_length() for reach in reaches)
    if (step.limit + 1).bit_length() + bits > 30:
        return [], 0
    axes = []
    shift = 0
    for number, (reach, weight) in enumerate(zip(reaches, step.weights, strict=True)):
        if reach:
            offsets = np.array(sorted(range(-reach, reach + 1), key=abs))
            taps = weight * offsets**2 << bits | offsets + reach << shift
            axes.append(_Axis(number, reach, shift, taps.astype(np.int32)))
            shift += (2 * reach).bit_length()
    return axes, step.limit + 1 << bits


def _spread(mask: np.ndarray, keys: np.ndarray, axis: _Axis, absent: int) -> None:
    length = keys.shape[axis.number]
    inner = math.prod(keys.shape[axis.number + 1 :])
    lines = min(inner, _LINES, max(_MAX_STRIP // length & -16, 16))
    strips = ceil_div(inner, lines)
    total = keys.size // (length * inner) * strips
    batch = ceil_div(BLOCK, length * lines)
    layout = {"length": length, "inner": inner, "lines": lines, "strips": strips}
    job = pack(_STRIPS, **layout, batch=batch, total=total, reach=axis.reach, absent=absent)
    threads.run(
        _SPREAD.compiled(4),
        (mask, keys, job, axis.taps),
        items=ceil_div(total, batch),
        work=keys.nbytes * (2 + axis.reach),
        scratch=((length + 2 * axis.reach) * lines + 128, np.int32),
    )
