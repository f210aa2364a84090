"""What the CUDA backend offers the planner."""

import dataclasses
import functools
import math

import cupy
import numpy as np

from gpumorph.backend.cuda import memory
from gpumorph.backend.cuda.filters.prices import CudaPrices
from gpumorph.planning.offer import Offer, PassFormat, usual_reconstructions
from gpumorph.planning.window import Window

# For grey images "auto" takes union-find only if the call then needs at most this share of the
# device's memory. It holds a link for each pixel, the two images and the table of each.
_SHARE_FOR_UNION_FIND = 0.5
_LINK_BYTES = 8
_IMAGES_BESIDE_THE_LINKS = 4
_MAX_LINKS = 2**31  # A link's index has 32 bits, and this leaves room for rounded rows.

# With 32-bit costs, a distance transform counts lines in 32 bits. It also packs two positions into
# 32 bits: one on a line, and one in a band whose length is about the square root of the line's.
MAX_LINES_IN_32_BITS = 2**30
_MAX_LENGTH_IN_32_BITS = 2**21


def _reconstructions(
    device: int | None, window: Window, dtype: np.dtype, shape: tuple[int, ...]
) -> dict[str, str]:
    usual = usual_reconstructions(window, dtype, shape)
    if not window.is_symmetric:
        return usual
    union_find = {"union_find": "its launches do not depend on the paths' length"}
    if dtype.kind == "b":
        return {**union_find, **usual}

    cells = math.prod(length + 2 * far for length, far in zip(shape, window.reach, strict=True))
    needed = cells * (_LINK_BYTES + _IMAGES_BESIDE_THE_LINKS * dtype.itemsize)
    total = memory.total_bytes(cupy.cuda.runtime.getDevice() if device is None else device)
    fits = cells <= _MAX_LINKS and needed <= _SHARE_FOR_UNION_FIND * total
    return {**union_find, **usual} if fits else {**usual, **union_find}


def _allows_32_bits(shape: tuple[int, ...], axes: list[int]) -> bool:
    """Tell whether passes along these axes, in turn, can count their positions in 32 bits."""
    lines_are_few = all(math.prod(shape) < MAX_LINES_IN_32_BITS * shape[axis] for axis in axes)
    lines_are_short = all(shape[axis] <= _MAX_LENGTH_IN_32_BITS for axis in axes[1:])
    return lines_are_few and lines_are_short


# For whichever device is current when a plan is made
OFFER = Offer(
    name="cuda",
    filters=CudaPrices(),
    reconstructions=functools.partial(_reconstructions, None),
    passes=PassFormat(allows_32_bits=_allows_32_bits),
)


@functools.cache
def for_device(device: int) -> Offer:
    return dataclasses.replace(OFFER, reconstructions=functools.partial(_reconstructions, device))
