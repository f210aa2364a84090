"""The passes of a distance transform; transform.cu explains them."""

import functools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from gpumorph.backend.cuda.kernel import (
    DIVISOR,
    INT,
    KEYS,
    LONG,
    WARP,
    Module,
    Pointer,
    blocks_for,
    blocks_over,
    divisor,
    longs,
    pack,
    struct,
)
from gpumorph.backend.cuda.program import Buffer, Writer
from gpumorph.backend.keys import bits_of
from gpumorph.backend.shared import distance
from gpumorph.integers import ceil_div
from gpumorph.planning.distance.transform import MAX_GPU_LINES, METRICS, Distance, DistancePass
from gpumorph.planning.distance.weights import in_integers

_ENOUGH_LINES = 2**17  # to fill a GPU with a thread for each
_FEW_BANDS = 8  # Sifting would gain little.
_FINISHED_AT_ONCE = 8  # as in transform.cu

_LINES = struct(**longs("outer length inner band bands group weight shift place"))
_FINISH = struct(**longs("size limit to_true"), unit=np.dtype(float))
_CODES = Pointer(8, optional=True)
_MODULE = Module("distance/transform.cu", (32, 64), METRIC=range(len(METRICS)), WEIGHTED=(0, 1))
_SITES = _MODULE.kernel("distance_sites", Pointer(1), Pointer(4), KEYS, _LINES, INT)
_SCAN = _MODULE.kernel("distance_scan", Pointer(4), KEYS, KEYS, _CODES, _LINES)
_MINIMA = _MODULE.kernel("distance_minima", KEYS, KEYS, _LINES)
_WINNERS = _MODULE.kernel("distance_winners", KEYS, KEYS, KEYS, _LINES)
_SIFTED = Pointer(16, optional=True)
_SIFT = _MODULE.kernel("distance_sift", KEYS, KEYS, KEYS, KEYS, _SIFTED, _LINES)
_ENVELOPE = _MODULE.kernel(
    "distance_envelope", KEYS, KEYS, KEYS, _SIFTED, _CODES, KEYS, _CODES, _LINES
)
_RESULT = _MODULE.kernel(
    "distance_finish", KEYS, Pointer(4, True), _CODES, Pointer(1, True), _FINISH
)
_DIGITS = Module("distance/coordinates.cu", (64,)).kernel(
    "digits", KEYS, KEYS, LONG, LONG, LONG, LONG
)
_TRANSPOSE = Module("transpose.cu", (8, 32, 64)).kernel(
    "transpose", KEYS, KEYS, LONG, LONG, DIVISOR
)


def run(writer: Writer, step: distance.AnyPart, operands: list[Buffer], out: Buffer | None) -> Any:
    if isinstance(step, Distance):
        step = in_integers(step, operands[0].shape)
    parts = functools.partial(one_pass, writer), functools.partial(_coordinates, writer)
    return distance.run(step, operands, *parts)


def _coordinates(writer: Writer, codes: Buffer, digits: Sequence[tuple[int, int]]) -> Buffer:
    """Split codes into one index for each pair of place and length."""
    indices = Buffer((len(digits), *codes.shape), np.int64)
    size = codes.size
    for number, digit in enumerate(digits):
        writer.launch(_DIGITS, 64, blocks_over(size), codes, indices, number * size, size, *digit)
    return indices


def one_pass(
    writer: Writer, step: DistancePass, source: Buffer, codes: Buffer | None, owned: bool
) -> tuple[Buffer, Buffer | None]:
    """Take a mask, or costs and their codes, through one pass."""
    shape = source.shape
    size = source.size
    variant = _variant(step)
    outer = math.prod(shape[: step.axis])
    length = shape[step.axis]
    is_narrow = size // (outer * length) < WARP and outer > 1
    if is_narrow:
        source = _transposed(writer, source, outer)
        codes = codes and _transposed(writer, codes, outer)
    costs, codes = _along(writer, step, variant, source, codes, 1 if is_narrow else outer, length)
    if is_narrow:
        rows = size // outer
        costs = _transposed(writer, costs, rows)
        codes = codes and _transposed(writer, codes, rows)
    return finished(writer, step, costs), codes


def _variant(step: DistancePass) -> tuple[int, ...]:
    return (
        8 * step.store.itemsize,
        METRICS.index(step.metric),
        int(step.store.kind == "f" or step.unit > 0),
    )


def finished(writer: Writer, step: DistancePass, costs: Buffer) -> Buffer:
    """Turn the costs after a pass into its result, if it is the last."""
    if step.result is None:
        return costs
    shape = costs.shape
    size = costs.size
    weighted = step.store.kind == "f"
    variant = _variant(step)
    in_place = step.result.itemsize == costs.itemsize
    result = costs.view(step.result) if in_place else Buffer(shape, step.result)
    outs = [result if result.itemsize == width else None for width in (4, 8, 1)]
    limit = bits_of(step.limit or 0, step.store if weighted else LONG)
    finish = pack(_FINISH, size=size, limit=limit, to_true=step.to_true, unit=step.unit)
    threads = ceil_div(size, WARP * _FINISHED_AT_ONCE) * WARP
    writer.launch(_RESULT, variant, blocks_for(threads), costs, *outs, finish)
    return result


def _transposed(writer: Writer, source: Buffer, rows: int) -> Buffer:
    """Transpose the memory of a buffer seen as `rows` rows. Its shape is kept as a label."""
    result = Buffer(source.shape, source.dtype)
    columns = source.size // rows
    across = ceil_div(columns, WARP)
    arguments = source, result, rows, columns, np.array([divisor(across)], DIVISOR)
    writer.launch(
        _TRANSPOSE,
        8 * source.itemsize,
        ceil_div(rows, WARP) * across,
        *arguments,
        block=(2 * WARP,),
    )
    return result


def _along(
    writer: Writer,
    step: DistancePass,
    variant: tuple[int, ...],
    source: Buffer,
    codes: Buffer | None,
    outer: int,
    length: int,
) -> tuple[Buffer, Buffer | None]:
    count = source.size // length
    if step.store.itemsize == 4 and count >= MAX_GPU_LINES:  # A whole image would have had 64 bits.
        raise ValueError(f"a chunk has {count} lines along axis {step.axis}; use smaller chunks")
    band = max(math.isqrt(length), 32, length // ceil_div(_ENOUGH_LINES, count))
    # An entry of the stack holds a position on the line, and one within the band.
    shift = 8 * step.store.itemsize - (length - 1).bit_length() - 1 + (length > 1)
    band = band - band % WARP if step.first else min(band, 1 << shift)
    bands = ceil_div(length, band)
    weight = bits_of(step.weight, step.store) if step.store.kind == "f" or step.unit else 0
    sizes = {
        "outer": outer,
        "length": length,
        "inner": count // outer,
        "band": band,
        "bands": bands,
        "group": ceil_div(band, 64),
    }
    lines = pack(_LINES, **sizes, weight=weight, shift=shift, place=step.place)
    blocks = blocks_for(count * bands)
    costs = Buffer(source.shape, step.store)
    new_codes = Buffer(source.shape, LONG) if step.place else None
    if step.first:
        words = Buffer(count * ceil_div(length, WARP), INT)
        ends = Buffer(2 * count * bands, step.store)
        writer.launch(_SITES, variant, blocks, source, words, ends, lines, step.to_true)
        writer.launch(_SCAN, variant, blocks, words, ends, costs, new_codes, lines)
    else:
        minima = Buffer(count * bands, step.store)
        winners = Buffer(count * bands, step.store)
        writer.launch(_MINIMA, variant, blocks, source, minima, lines)
        writer.launch(_WINNERS, variant, blocks, source, minima, winners, lines)
        sifted = Buffer(count * bands, np.complex128) if bands > _FEW_BANDS else None
        if sifted is not None:
            writer.launch(_SIFT, variant, blocks, source, minima, winners, costs, sifted, lines)
        arguments = source, minima, winners, sifted, codes, costs, new_codes, lines
        writer.launch(_ENVELOPE, variant, blocks, *arguments)
    return costs, new_codes
