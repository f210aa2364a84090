"""The kernels of `gpumorph.backend.cpu.gradients.keys`.

A key has a pixel's order in its upper 32 bits, and the pixel's index in the lower. Each kernel is
one pass, and an item is `BLOCK` pixels.
"""

import numpy as np

from gpumorph.backend.cpu.kernels.constants import BLOCK
from gpumorph.backend.cpu.kernels.lanes import claim

_MAGNITUDE = 0x7FFFFFFF  # the bits of a float32 other than its sign
_INFINITY = 0x7F800000  # Any greater magnitude is a NaN.
_INDEX_BITS = 0xFFFFFFFF
_HIGHEST_KEY = 2**63 - 1


def tag(
    image: np.ndarray,
    keys: np.ndarray,
    is_float: int,
    sign: int,
    nan_order: int,
    first_index: int,
    period: int,
    scratch: np.ndarray,
    counter: np.ndarray,
    items: int,
    most: int,
) -> None:
    """Write the key of each pixel of `image`, which has the bits of float32s or int32 orders.

    A `sign` of -1 reverses the order. Indices count from `first_index`, and start anew after each
    `period` pixels.
    """
    for _ in range(most):
        item = claim(counter)
        if item >= items:
            return
        start = item * BLOCK
        end = min((item + 1) * BLOCK, len(keys))
        while start < end:
            # Go up to the end of the period, so that the inner loop needs no division.
            index = start % period
            stop = min(end, start + period - index)
            pixels = image[start:stop]
            results = keys[start:stop]
            for x in range(len(results)):
                bits = pixels[x]
                magnitude = np.int32(bits & _MAGNITUDE) if is_float else np.int32(abs(bits))
                order = np.int32(-magnitude) if np.int32(bits ^ sign) < 0 else magnitude
                order = np.int32(nan_order) if is_float != 0 and magnitude > _INFINITY else order
                results[x] = (np.int64(order) << 32) + (first_index + index + x)
            start = stop


def untag(
    keys: np.ndarray,
    indices: np.ndarray,
    none: int,
    scratch: np.ndarray,
    counter: np.ndarray,
    items: int,
    most: int,
) -> None:
    """Write each key's index, or `none` for the lowest and highest keys, which are no pixel's."""
    for _ in range(most):
        item = claim(counter)
        if item >= items:
            return
        block = keys[item * BLOCK : (item + 1) * BLOCK]
        results = indices[item * BLOCK :]
        for x in range(len(block)):
            # As an unsigned number, the lowest key follows the highest. So one test finds both.
            is_extreme = np.uint64(block[x]) - np.uint64(_HIGHEST_KEY) <= np.uint64(1)
            results[x] = none if is_extreme else block[x] & _INDEX_BITS
