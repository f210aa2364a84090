"""The nearest label: find where it is, and then fetch it.

For a short radius, each pixel has a 32-bit key. Its upper bits hold the cost of the nearest
label so far. The lower bits hold that label's offset along each axis so far, with the latest axis
highest. The least key is then the nearest pixel under the rule for ties, and a tap is one addition
and one minimum. A longer radius takes the distance transform.
"""

import math
from typing import NamedTuple

import numpy as np

from gpumorph import caches
from gpumorph.backend.cpu import pointwise, threads, transpose
from gpumorph.backend.cpu.distance import transform
from gpumorph.backend.cpu.kernel import Kernel, pack, record
from gpumorph.backend.cpu.kernels.constants import BLOCK, BYTES, PIECE
from gpumorph.backend.cpu.native.declaration import ReadOnly
from gpumorph.backend.cpu.offer import OFFER
from gpumorph.integers import ceil_div
from gpumorph.planning.axes import strides
from gpumorph.planning.labels.expand import Expand, search
from gpumorph.planning.pointwise import BOOL, Pointwise
from gpumorph.planning.slabs import longer_rows

_LINES = 128  # side by side in a strip, at most
_MOST_KEYS = 2**17  # in a strip, to stay in the cache
_LANES = BYTES // 4  # keys in a vector
_SLACK = 8 * _LANES  # keys, since the kernel aligns its table and works on four vectors at once
_KEY_BITS = 30  # at most, so that the sum of a key and a tap fits an int32

_NONZERO = Pointwise(sources=(0,), dtype=BOOL, operation="nonzero")
_NO_MASK = np.empty(0, bool)
_NO_KEYS = np.empty(0, np.int32)
_NO_CODES = np.empty(0, np.int64)

_STRIPS = record(
    "length",  # of a line, along the pass's axis
    "inner",  # the stride of that axis, which is the number of lines that lie side by side
    "lines",  # in a strip
    "strips",  # side by side
    "batch",  # the strips in an item
    "total",  # the strips in the image
    "reach",  # the greatest offset along the axis
    "absent",  # the key of a pixel with no label in reach
)
# Where a key holds its offset along one axis, or a code its index.
_FIELD = record(
    "shift",
    "mask",  # after the shift
    "bias",  # which has been added to an offset in a key, so that it is not negative
    "stride",  # of the axis
    "length",  # of the axis; only for codes
)
_SPREAD = Kernel(
    "labels.expand.spread",
    ReadOnly(np.int8),  # the mask of the labels in the first pass, and then empty
    "out",  # the keys
    _STRIPS,
    "in",  # the taps
    "out",  # the scratch memory, for a strip and its margins
    np.int64,  # the counter of the items that have been claimed
    int,  # the number of items
    int,  # how many items this call may claim
    widths=(4,),
)
_FETCH = Kernel(
    "labels.expand.fetch",
    "in",  # the labels
    "out",  # the result
    np.int32,  # the keys, or empty if there are codes
    int,  # the key of a pixel with no label in reach
    np.int64,  # the distance transform's codes, or empty if there are keys
    np.bool_,  # with the codes, whether each pixel has a label in reach
    _FIELD,  # one for each axis along which labels spread
    int,  # the length of a row
    np.int64,  # the scratch memory, for the flat indices of a piece
    np.int64,  # the counter of the blocks that have been claimed
    int,  # the number of blocks
    int,  # how many blocks this call may claim
)


class _KeyAxis(NamedTuple):
    """An axis along which labels spread by keys."""

    number: int
    reach: int
    shift: int  # of its offset in a key
    bits: int  # of its offset in a key
    taps: np.ndarray  # what a step of 0, -1, 1, -2 and so on adds to a key


def run(step: Expand, operands: list[np.ndarray], out: np.ndarray | None) -> np.ndarray:
    labels = operands[0]
    axes, absent = _key_layout(step)

    # Only keys allow transposing, since their layout keeps the order of the axes for ties.
    order = longer_rows(labels.shape) if axes else None
    if not order:
        return _expanded(step, labels, axes, absent, out)
    axes = [axis._replace(number=order.index(axis.number)) for axis in axes]
    found = _expanded(step, transpose.contiguous(labels.transpose(order)), axes, absent, None)
    return transpose.contiguous(found.transpose(np.argsort(order)), out)


def _expanded(
    step: Expand, labels: np.ndarray, axes: list[_KeyAxis], absent: int, out: np.ndarray | None
) -> np.ndarray:
    """Expand by keys along `axes`, or by the distance transform if there are no axes."""
    shape = labels.shape
    image_strides = strides(shape)
    keys: np.ndarray = _NO_KEYS
    codes = _NO_CODES
    within = _NO_MASK
    fields = []  # rows of _FIELD

    mask = pointwise.run(_NONZERO, [labels], None)
    if axes:
        keys = np.empty(shape, np.int32)
        for axis in axes:
            _spread(mask, keys, axis, absent)
            mask = _NO_MASK  # Later passes read the keys.
            field_mask = (1 << axis.bits) - 1
            fields.append((axis.shift, field_mask, axis.reach, image_strides[axis.number], 0))
    else:
        nearest = search(step, OFFER.passes, shape)
        within, codes = transform.run(nearest, [mask], None)
        for along in nearest.passes:  # On the CPU, places and radices are powers of two.
            shift = along.place.bit_length() - 1
            fields.append((shift, along.radix - 1, 0, image_strides[along.axis], shape[along.axis]))
    del mask  # Free the mask before the result is allocated.

    out = np.empty(shape, labels.dtype) if out is None else out
    threads.run(
        _FETCH.compiled(labels.itemsize),
        (labels, out, keys, absent, codes, within, np.array(fields, _FIELD), shape[-1]),
        items=ceil_div(labels.size, BLOCK),
        work=16 * labels.size,
        scratch=(PIECE, np.int64),
    )
    return out


@caches.bounded(maxsize=64)
def _key_layout(step: Expand) -> tuple[list[_KeyAxis], int]:
    """Return the axes and the key of no label. There are no axes if the keys would be too long."""
    reaches = step.reach(0)
    cost_shift = sum((2 * reach).bit_length() for reach in reaches)
    absent_cost = step.limit + 1
    if absent_cost.bit_length() + cost_shift > _KEY_BITS:
        return [], 0

    axes = []
    shift = 0
    for number, (reach, weight) in enumerate(zip(reaches, step.weights, strict=True)):
        if reach:
            bits = (2 * reach).bit_length()
            offsets = np.array(sorted(range(-reach, reach + 1), key=abs))
            costs = weight * offsets**2
            taps = (costs << cost_shift) | ((offsets + reach) << shift)
            axes.append(_KeyAxis(number, reach, shift, bits, taps.astype(np.int32)))
            shift += bits
    return axes, absent_cost << cost_shift


def _spread(mask: np.ndarray, keys: np.ndarray, axis: _KeyAxis, absent: int) -> None:
    """Take the keys through the pass along one axis. A mask that is not empty replaces them."""
    length = keys.shape[axis.number]
    inner = math.prod(keys.shape[axis.number + 1 :])
    lines_in_cache = max(_MOST_KEYS // length // _LANES, 1) * _LANES  # in whole vectors
    lines = min(inner, _LINES, lines_in_cache)
    strips = ceil_div(inner, lines)
    total = keys.size // (length * inner) * strips
    batch = ceil_div(BLOCK, length * lines)
    job = pack(
        _STRIPS,
        length=length,
        inner=inner,
        lines=lines,
        strips=strips,
        batch=batch,
        total=total,
        reach=axis.reach,
        absent=absent,
    )
    threads.run(
        _SPREAD.compiled(4),
        (mask, keys, job, axis.taps),
        items=ceil_div(total, batch),
        work=keys.nbytes * (2 + axis.reach),
        scratch=((length + 2 * axis.reach) * lines + _SLACK, np.int32),
    )
