"""The passes of a distance transform; distance.cu explains them."""

import functools
import math

import cupy
import numpy as np

from gpumorph.arrays import Array
from gpumorph.backend.cuda.launcher import (
    INT,
    KEYS,
    LONG,
    WARP,
    Kernel,
    Pointer,
    blocks_for,
    blocks_over,
    pack,
    struct,
)
from gpumorph.backend.keys import bits_of
from gpumorph.planning.distance import METRICS
from gpumorph.planning.plan import DistancePass

_ENOUGH_LINES = 2**17  # to fill a GPU with a thread for each

_ENVELOPE = struct("outer", "length", "inner", "band", "bands", "metric", "weight", "none", "place")
_FINISH = struct("size", "none", "weighted", "root", "limit", "to_true")
_LONGS, _CODES = Pointer(8), Pointer(8, optional=True)
_kernel = functools.partial(Kernel, "distance.cu", widths=(32, 64))
_START = _kernel("distance_start", Pointer(1), KEYS, LONG, LONG, INT)
_MINIMA = _kernel("distance_minima", KEYS, KEYS, _ENVELOPE)
_WINNERS = _kernel("distance_winners", KEYS, KEYS, _LONGS, _ENVELOPE)
_FILL = _kernel("distance_envelope", KEYS, KEYS, _LONGS, _CODES, KEYS, _CODES, _ENVELOPE)
_TRANSPOSE = _kernel("distance_transpose", KEYS, KEYS, LONG, LONG)
_RESULT = _kernel("distance_finish", KEYS, Pointer(4, True), _CODES, Pointer(1, True), _FINISH)
_INDICES = _kernel("distance_indices", KEYS, KEYS, LONG, LONG, LONG, widths=(64,))


def apply(step: DistancePass, state: list[Array]) -> tuple[Array, Array | None]:
    """Run a pass. The source and the codes are taken out of `state`, so that they can be freed."""
    codes, costs = state.pop(), state.pop()
    shape, size, bits = costs.shape, costs.size, 8 * step.store.itemsize
    none = bits_of(step.none, step.store)
    if step.first:
        mask, costs = costs, cupy.empty(shape, step.store)
        _START.launch(bits, blocks_over(size), mask, costs, size, none, step.to_true)
        del mask

    outer, length = math.prod(shape[: step.axis]), shape[step.axis]
    inner = size // (outer * length)
    turned = inner < WARP and outer > 1
    if turned:
        costs, codes = _transposed(costs, outer), _transposed(codes, outer)
    costs, codes = _envelope(step, costs, codes, 1 if turned else outer, length)
    if turned:
        costs, codes = _transposed(costs, size // outer), _transposed(codes, size // outer)
    if step.result is None:
        return costs, codes

    weighted = step.store.kind == "f"
    limit = bits_of(step.limit or 0, step.store if weighted else LONG)
    flags = {"weighted": weighted, "root": step.metric == "euclidean", "to_true": step.to_true}
    in_place = step.result.itemsize == costs.itemsize
    result = costs.view(step.result) if in_place else cupy.empty(shape, step.result)
    outs = [result if result.itemsize == width else None for width in (4, 8, 1)]
    finish = pack(_FINISH, size=size, none=none, limit=limit, **flags)
    _RESULT.launch(bits, blocks_over(size), costs, *outs, finish)
    return result, codes


def _transposed(array: Array | None, rows: int) -> Array:
    """Transpose the memory of an array seen as `rows` rows. Its shape is kept as a label."""
    if array is None:
        return None
    result, columns = cupy.empty(array.shape, array.dtype), array.size // rows
    blocks = -(-rows // WARP) * -(-columns // WARP)
    _TRANSPOSE.launch(8 * array.itemsize, blocks, array, result, rows, columns)
    return result


def _envelope(
    step: DistancePass, costs: Array, codes: Array | None, outer: int, length: int
) -> tuple[Array, Array | None]:
    lines, bits = costs.size // length, 8 * costs.itemsize
    band = max(math.isqrt(length), 32, length // -(-_ENOUGH_LINES // lines))
    bands = -(-length // band)
    envelope = pack(
        _ENVELOPE,
        outer=outer,
        length=length,
        inner=lines // outer,
        band=band,
        bands=bands,
        metric=METRICS.index(step.metric),
        weight=bits_of(step.weight, step.store) if step.store.kind == "f" else 0,
        none=bits_of(step.none, step.store),
        place=step.place,
    )
    blocks = blocks_for(lines * bands)
    minima, winners = cupy.empty(lines * bands, step.store), cupy.empty(lines * bands, LONG)
    _MINIMA.launch(bits, blocks, costs, minima, envelope)
    _WINNERS.launch(bits, blocks, costs, minima, winners, envelope)
    target = cupy.empty(costs.shape, step.store)
    new_codes = cupy.empty(costs.shape, LONG) if step.place else None
    _FILL.launch(bits, blocks, costs, minima, winners, codes, target, new_codes, envelope)
    return target, new_codes


def coordinates(nearest: Array, digits: list[tuple[int, int]]) -> Array:
    """Split codes into one index for each pair of place and length."""
    indices = cupy.empty((len(digits), *nearest.shape), np.int64)
    for number, digit in enumerate(digits):
        _INDICES.launch(
            64, blocks_over(nearest.size), nearest, indices[number], nearest.size, *digit
        )
    return indices
