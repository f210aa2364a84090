"""Local thickness, by a pyramid of maxima; thickness.cu explains it."""

import math

import numpy as np

from gpumorph.backend.cuda.kernel import (
    INT,
    KEYS,
    LONG,
    Module,
    Pointer,
    blocks_for,
    ints,
    pack,
    struct,
)
from gpumorph.backend.cuda.program import Buffer, Writer
from gpumorph.planning.distance.thickness import Thickness

_RANKS = (2, 3, 8)
_LONGS = Pointer(8)
_PYRAMID = struct(
    weights=(np.dtype(float), 8), lengths=(LONG, 8), starts=(LONG, 40), **ints("levels spanned")
)
_MODULE = Module("distance/thickness.cu", (32, 64), RANK=_RANKS)
_LEVEL = _MODULE.kernel("thickness_level", _LONGS, _LONGS, Pointer(1), INT, _PYRAMID)
_SEARCH = _MODULE.kernel("thickness_search", _LONGS, _LONGS, Pointer(1), KEYS, _PYRAMID)


def run(writer: Writer, step: Thickness, operands: list[Buffer], out: Buffer | None) -> Buffer:
    radii = operands[0]
    out = Buffer(operands[0].shape, step.dtype)
    rank = next(rank for rank in _RANKS if rank >= len(radii.shape))
    lengths = [*(1,) * rank, *radii.shape][-rank:]
    weights = [*(0,) * rank, *step.weights][-rank:]
    pairs = list(zip(lengths, weights, strict=True))
    levels = max(max((n - 1).bit_length() for n, weight in pairs if weight), 1)
    sizes = [
        math.prod((n - 1 >> level) + 1 if weight else n for n, weight in pairs)
        for level in range(1, levels + 1)
    ]
    pyramid = pack(
        _PYRAMID,
        weights=weights,
        lengths=lengths,
        starts=[0, 0, *np.cumsum(sizes[:-1])],
        levels=levels,
        spanned=sum(1 << axis for axis, weight in enumerate(weights) if weight),
    )
    tables = radii, Buffer(sum(sizes), LONG), Buffer(sum(sizes), np.uint8)
    variant = 8 * out.itemsize, rank
    for level, size in enumerate(sizes, 1):
        writer.launch(_LEVEL, variant, blocks_for(size), *tables, level, pyramid)
    writer.launch(_SEARCH, variant, blocks_for(out.size), *tables, out, pyramid)
    return out
