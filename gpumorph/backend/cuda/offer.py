"""What the CUDA backend offers the planner."""

import math

import numpy as np

from gpumorph.backend.cuda.filters.prices import CudaPrices
from gpumorph.planning.offer import Offer, PassFormat, usual_reconstructions
from gpumorph.planning.window import Window

# The most grey pixels for which "auto" takes union-find. At 8 bytes a pixel, it then needs 1 GiB.
_MAX_MERGED = 2**27

# With 32-bit costs, a distance transform counts lines in 32 bits. It also packs two positions into
# 32 bits: one on a line, and one in a band whose length is about the square root of the line's.
MAX_LINES_IN_32_BITS = 2**30
_MAX_LENGTH_IN_32_BITS = 2**21


def _reconstructions(window: Window, dtype: np.dtype, shape: tuple[int, ...]) -> dict[str, str]:
    usual = usual_reconstructions(window, dtype, shape)
    if not window.is_symmetric:
        return usual
    union_find = {"union_find": "its launches do not depend on the paths' length"}
    needs_little_memory = dtype.kind == "b" or math.prod(shape) <= _MAX_MERGED
    return {**union_find, **usual} if needs_little_memory else {**usual, **union_find}


def _allows_32_bits(shape: tuple[int, ...], axes: list[int]) -> bool:
    """Tell whether passes along these axes, in turn, can count their positions in 32 bits."""
    lines_are_few = all(math.prod(shape) < MAX_LINES_IN_32_BITS * shape[axis] for axis in axes)
    lines_are_short = all(shape[axis] <= _MAX_LENGTH_IN_32_BITS for axis in axes[1:])
    return lines_are_few and lines_are_short


OFFER = Offer(
    name="cuda",
    filters=CudaPrices(),
    reconstructions=_reconstructions,
    passes=PassFormat(allows_32_bits=_allows_32_bits),
)
