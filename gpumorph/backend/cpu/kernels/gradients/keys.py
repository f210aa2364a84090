"""The kernels of `gpumorph.backend.cpu.gradients.keys`."""

import numpy as np

from gpumorph.backend.cpu.kernels.constants import BLOCK
from gpumorph.backend.cpu.kernels.lanes import claim


def tag(
    image: np.ndarray,
    keys: np.ndarray,
    floats: int,
    sign: int,
    nan: int,
    first: int,
    period: int,
    scratch: np.ndarray,
    counter: np.ndarray,
    items: int,
    most: int,
) -> None:
    for _ in range(most):
        item = claim(counter)
        if item >= items:
            return
        start = item * BLOCK
        end = min((item + 1) * BLOCK, len(keys))
        while start < end:
            index = start % period
            stop = min(end, start + period - index)
            pixels = image[start:stop]
            some = keys[start:stop]
            for x in range(len(some)):
                bits = pixels[x]
                size = np.int32(bits & 0x7FFFFFFF) if floats else np.int32(abs(bits))
                order = np.int32(-size) if np.int32(bits ^ sign) < 0 else size
                order = np.int32(nan) if floats != 0 and size > 0x7F800000 else order
                some[x] = (np.int64(order) << 32) + (first + index + x)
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
    for _ in range(most):
        item = claim(counter)
        if item >= items:
            return
        some = keys[item * BLOCK : (item + 1) * BLOCK]
        found = indices[item * BLOCK :]
        for x in range(len(some)):
            is_end = np.uint64(some[x]) - np.uint64(2**63 - 1) <= np.uint64(1)
            found[x] = none if is_end else some[x] & 0xFFFFFFFF
