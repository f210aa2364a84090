"""The passes of a distance transform; costs.cuh and lines.cuh explain them."""

import functools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from gpumorph.backend.cuda.distance.integers import in_integers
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
from gpumorph.backend.cuda.offer import MAX_LINES_IN_32_BITS
from gpumorph.backend.cuda.program import Buffer, Writer
from gpumorph.backend.keys import bits_of
from gpumorph.backend.shared import distance
from gpumorph.integers import ceil_div
from gpumorph.planning.distance.transform import METRICS, Distance, DistancePass

_ENOUGH_THREADS = 2**17  # to fill a GPU
_FEW_BANDS = 8  # With no more in a line, sifting would gain little.
_SIFTED_GROUPS = 64  # in a band, since each has a bit of a 64-bit word
_FINISHED_AT_ONCE = 8  # pixels for each thread of `distance_finish`
_TRANSPOSING_WARPS = 2  # in a block of `transpose`

_LINES = struct(**longs("outer length inner band bands group weight shift place"))
_FINISH = struct(**longs("size limit to_true ceiling"), unit=np.dtype(float))
_CODES = Pointer(8, optional=True)
_SIFTED_DTYPE = np.dtype(np.complex128)  # stands for the 16 bytes of a `Sifted`
_SIFTED = Pointer(_SIFTED_DTYPE.itemsize, optional=True)


def _module(file: str, **more: int) -> Module:
    """Declare a file that includes costs.cuh."""
    metrics = {metric.upper(): number for number, metric in enumerate(METRICS)}
    return Module(file, (32, 64), METRIC=range(len(METRICS)), WEIGHTED=(0, 1), **metrics, **more)


_FIRST_PASS = _module("distance/scan.cu")
_SITES = _FIRST_PASS.kernel(
    "distance_sites",
    Pointer(1),  # mask
    Pointer(4),  # words
    KEYS,  # ends
    _LINES,
    INT,  # to_true
)
_SCAN = _FIRST_PASS.kernel(
    "distance_scan",
    Pointer(4),  # words
    KEYS,  # ends
    KEYS,  # target
    _CODES,
    _LINES,
)

_LATER_PASS = _module(
    "distance/envelope.cu", SIFTED_GROUPS=_SIFTED_GROUPS, SIFTED_BYTES=_SIFTED_DTYPE.itemsize
)
_MINIMA = _LATER_PASS.kernel(
    "distance_minima",
    KEYS,  # costs
    KEYS,  # minima
    _LINES,
)
_WINNERS = _LATER_PASS.kernel(
    "distance_winners",
    KEYS,  # costs
    KEYS,  # minima
    KEYS,  # winners
    _LINES,
)
_SIFT = _LATER_PASS.kernel(
    "distance_sift",
    KEYS,  # costs
    KEYS,  # minima
    KEYS,  # winners
    KEYS,  # scratch
    _SIFTED,
    _LINES,
)
_ENVELOPE = _LATER_PASS.kernel(
    "distance_envelope",
    KEYS,  # costs
    KEYS,  # minima
    KEYS,  # winners
    _SIFTED,
    _CODES,  # codes
    KEYS,  # target
    _CODES,  # new_codes
    _LINES,
)

_RESULT = _module("distance/finish.cu", FINISHED_AT_ONCE=_FINISHED_AT_ONCE).kernel(
    "distance_finish",
    KEYS,  # costs
    Pointer(4, optional=True),  # singles
    Pointer(8, optional=True),  # doubles
    Pointer(1, optional=True),  # marks
    _FINISH,
)
_DIGITS = Module("distance/coordinates.cu", (64,)).kernel(
    "digits",
    KEYS,  # codes
    KEYS,  # indices
    LONG,  # first
    LONG,  # size
    LONG,  # place
    LONG,  # length
)
_TRANSPOSE = Module("transpose.cu", (8, 32, 64), WARPS=_TRANSPOSING_WARPS).kernel(
    "transpose",
    KEYS,  # the source
    KEYS,  # the result
    LONG,  # the source's rows
    LONG,  # its columns
    DIVISOR,  # the tiles across a row
)


def run(writer: Writer, step: distance.AnyPart, operands: list[Buffer], out: Buffer | None) -> Any:
    """Take a transform or a chunk's part of one. Any codes or indices are a second result."""
    if isinstance(step, Distance):
        step = in_integers(step, operands[0].shape)
    take_pass = functools.partial(one_pass, writer)
    split_codes = functools.partial(_coordinates, writer)
    return distance.run(step, operands, take_pass, split_codes)


def _coordinates(writer: Writer, codes: Buffer, digits: Sequence[tuple[int, int]]) -> Buffer:
    """Split codes into one index for each pair of place and radix."""
    indices = Buffer((len(digits), *codes.shape), np.int64)
    size = codes.size
    for number, (place, radix) in enumerate(digits):
        first = number * size
        writer.launch(_DIGITS, 64, blocks_over(size), codes, indices, first, size, place, radix)
    return indices


def one_pass(
    writer: Writer, step: DistancePass, source: Buffer, codes: Buffer | None, owned: bool
) -> tuple[Buffer, Buffer | None]:
    """Take a mask, or costs and their codes, through one pass. They are never overwritten."""
    outer = math.prod(source.shape[: step.axis])
    length = source.shape[step.axis]
    inner = source.size // (outer * length)
    if inner >= WARP or outer == 1:
        costs, codes = _along(writer, step, source, codes, outer, length)
        return finished(writer, step, costs), codes

    # Too few lines lie side by side for a warp, so the earlier axes are moved behind the others.
    source = _transposed(writer, source, outer)
    if codes is not None:
        codes = _transposed(writer, codes, outer)
    costs, codes = _along(writer, step, source, codes, 1, length)
    costs = _transposed(writer, costs, length * inner)
    if codes is not None:
        codes = _transposed(writer, codes, length * inner)
    return finished(writer, step, costs), codes


def _is_weighted(step: DistancePass) -> bool:
    """Tell whether a step along the axis has a weight, as a double or as a whole number."""
    return step.store.kind == "f" or step.unit > 0


def _variant(step: DistancePass) -> tuple[int, ...]:
    """Return the variant of the kernels for a pass."""
    bits = 8 * step.store.itemsize
    return bits, METRICS.index(step.metric), int(_is_weighted(step))


def finished(writer: Writer, step: DistancePass, costs: Buffer) -> Buffer:
    """Turn the costs after a pass into its result, if it is the last."""
    if step.result is None:
        return costs
    in_place = step.result.itemsize == costs.itemsize
    result = costs.view(step.result) if in_place else Buffer(costs.shape, step.result)
    singles = result if result.itemsize == 4 else None
    doubles = result if result.itemsize == 8 else None
    marks = result if result.itemsize == 1 else None

    limit = bits_of(step.limit or 0, step.store if step.store.kind == "f" else LONG)
    finish = pack(
        _FINISH,
        size=costs.size,
        limit=limit,
        to_true=step.to_true,
        ceiling=bits_of(step.ceiling, step.result) if marks is None else 0,
        unit=step.unit,
    )
    warps = ceil_div(costs.size, WARP * _FINISHED_AT_ONCE)
    blocks = blocks_for(warps * WARP)
    writer.launch(_RESULT, _variant(step), blocks, costs, singles, doubles, marks, finish)
    return result


def _transposed(writer: Writer, source: Buffer, rows: int) -> Buffer:
    """Transpose the memory of a buffer seen as `rows` rows. The result keeps the nominal shape."""
    result = Buffer(source.shape, source.dtype)
    columns = source.size // rows
    tiles_across = ceil_div(columns, WARP)
    tiles = ceil_div(rows, WARP) * tiles_across
    across = np.array([divisor(tiles_across)], DIVISOR)
    bits = 8 * source.itemsize
    block = (_TRANSPOSING_WARPS * WARP,)
    writer.launch(_TRANSPOSE, bits, tiles, source, result, rows, columns, across, block=block)
    return result


def _along(
    writer: Writer,
    step: DistancePass,
    source: Buffer,
    codes: Buffer | None,
    outer: int,
    length: int,
) -> tuple[Buffer, Buffer | None]:
    """Take a pass along the middle axis of a buffer seen as (outer, length, the rest)."""
    count = source.size // length  # of the lines
    if step.store.itemsize == 4 and count >= MAX_LINES_IN_32_BITS:
        # Only a chunk gets here, since a whole image would have been planned with 64 bits.
        raise ValueError(f"a chunk has {count} lines along axis {step.axis}; use smaller chunks")

    # An entry of the stack holds a position on the line, and below it one within the band.
    shift = 8 * step.store.itemsize - max((length - 1).bit_length(), 1)
    # A band is about the root of the line's length, or longer if that still fills the GPU.
    enough_bands = ceil_div(_ENOUGH_THREADS, count)
    band = max(math.isqrt(length), WARP, length // enough_bands)
    if step.first:
        band -= band % WARP  # The first pass takes whole words of bits.
    else:
        band = min(band, 1 << shift)
    bands = ceil_div(length, band)
    lines = pack(
        _LINES,
        outer=outer,
        length=length,
        inner=count // outer,
        band=band,
        bands=bands,
        group=ceil_div(band, _SIFTED_GROUPS),
        weight=bits_of(step.weight, step.store) if _is_weighted(step) else 0,
        shift=shift,
        place=step.place,
    )

    variant = _variant(step)
    threads = count * bands
    blocks = blocks_for(threads)
    costs = Buffer(source.shape, step.store)
    new_codes = Buffer(source.shape, LONG) if step.place else None
    if step.first:
        words = Buffer(count * ceil_div(length, WARP), INT)
        ends = Buffer(2 * threads, step.store)
        writer.launch(_SITES, variant, blocks, source, words, ends, lines, step.to_true)
        writer.launch(_SCAN, variant, blocks, words, ends, costs, new_codes, lines)
        return costs, new_codes

    minima = Buffer(threads, step.store)
    winners = Buffer(threads, step.store)
    writer.launch(_MINIMA, variant, blocks, source, minima, lines)
    writer.launch(_WINNERS, variant, blocks, source, minima, winners, lines)
    sifted = None
    if bands > _FEW_BANDS:
        sifted = Buffer(threads, _SIFTED_DTYPE)
        writer.launch(_SIFT, variant, blocks, source, minima, winners, costs, sifted, lines)
    writer.launch(
        _ENVELOPE, variant, blocks, source, minima, winners, sifted, codes, costs, new_codes, lines
    )
    return costs, new_codes
