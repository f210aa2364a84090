"""Local thickness, by a pyramid of maxima; thickness.cu explains it."""

import math

import numpy as np

from gpumorph.arrays import MAX_RANK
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
from gpumorph.integers import ceil_div
from gpumorph.planning.distance.thickness import WITHIN, Thickness

_RANKS = (2, 3, MAX_RANK)  # for which the kernels are compiled
_MAX_LEVELS = 40  # of a pyramid

_PYRAMID = struct(
    weights=(np.dtype(float), MAX_RANK),
    lengths=(LONG, MAX_RANK),
    starts=(LONG, _MAX_LEVELS),
    **ints("levels spanned"),
)
_LONGS = Pointer(8)

_MODULE = Module(
    "distance/thickness.cu", (32, 64), RANK=_RANKS, MAX_LEVELS=_MAX_LEVELS, WITHIN=WITHIN
)
_LEVEL = _MODULE.kernel(
    "thickness_level",
    _LONGS,  # radii
    _LONGS,  # maxima
    Pointer(1),  # leads
    INT,  # level
    _PYRAMID,
)
_SEARCH = _MODULE.kernel(
    "thickness_search",
    _LONGS,  # radii
    _LONGS,  # maxima
    Pointer(1),  # leads
    KEYS,  # out
    _PYRAMID,
)


def run(writer: Writer, step: Thickness, operands: list[Buffer], out: Buffer | None) -> Buffer:
    """Build the pyramid of the radii level by level, and search it for each pixel."""
    radii = operands[0]
    out = Buffer(radii.shape, step.dtype)

    # Leading axes of length 1 fill up the rank. The balls do not extend along an axis of weight 0.
    rank = next(rank for rank in _RANKS if rank >= len(radii.shape))
    lengths = [1] * (rank - len(radii.shape)) + list(radii.shape)
    weights = [0] * (rank - len(step.weights)) + list(step.weights)
    axes = list(zip(lengths, weights, strict=True))

    longest = max(length for length, weight in axes if weight)
    levels = max((longest - 1).bit_length(), 1)
    sizes = [
        math.prod(ceil_div(length, 1 << level) if weight else length for length, weight in axes)
        for level in range(1, levels + 1)
    ]
    pyramid = pack(
        _PYRAMID,
        weights=weights,
        lengths=lengths,
        starts=[0, 0, *np.cumsum(sizes[:-1])],  # Level 0 is the image, and has no start.
        levels=levels,
        spanned=sum(1 << axis for axis, weight in enumerate(weights) if weight),
    )

    maxima = Buffer(sum(sizes), LONG)
    leads = Buffer(sum(sizes), np.uint8)
    variant = (8 * out.itemsize, rank)
    for level, size in enumerate(sizes, 1):
        writer.launch(_LEVEL, variant, blocks_for(size), radii, maxima, leads, level, pyramid)
    writer.launch(_SEARCH, variant, blocks_for(out.size), radii, maxima, leads, out, pyramid)
    return out
