"""Sorting a tile, and picking from a word of its ranks."""

from typing import Any

import numpy as np

from gpumorph.backend.cpu.kernels import jit
from gpumorph.backend.cpu.kernels.bits import bits_set, leading_zeros
from gpumorph.backend.cpu.kernels.constants import RADIX_BITS

LOW_HALF = 2**32 - 1
_U = np.uint64


@jit.helper
def sort(keys: np.ndarray, order: Any, other: Any, counts: np.ndarray) -> tuple[Any, Any]:
    """Return the list whose lower halves are the indices of the sorted keys, and the spare one."""
    size = len(keys)
    least = keys[0]
    most = keys[0]
    for n in range(size):
        least = min(least, keys[n])
        most = max(most, keys[n])
        order[n] = n
    bits = 64 - leading_zeros(np.int64(most) - least)
    for done in range(0, bits, 32):  # The upper halves hold the part of the key that is sorted by.
        for n in range(size):
            index = order[n] & LOW_HALF
            order[n] = (np.int64(keys[_U(index)]) - least) >> done << 32 | index
        left = min(bits - done, 32)
        passes = -(-left // (RADIX_BITS if size > 2 ** (RADIX_BITS + 1) else 8))
        digit = -(-left // passes)
        mask = (1 << digit) - 1
        for shift in range(32, 32 + left, digit):
            counts[: mask + 1] = 0
            for n in range(size):
                counts[_U(order[n]) >> _U(shift) & _U(mask)] += 1
            total = 0
            for n in range(mask + 1):
                counts[n], total = total, total + counts[n]
            for n in range(size):
                entry = order[n]
                bucket = _U(entry) >> _U(shift) & _U(mask)
                place = counts[bucket]
                counts[bucket] = place + 1
                other[place] = entry
            order, other = other, order
    return order, other


@jit.helper
def set_bit(word: int, number: int) -> int:
    """Return the place of a word's set bit of this number."""
    jit.inline()
    place = 0
    for half in (32, 16, 8, 4, 2, 1):
        count = bits_set(word >> place & (1 << half) - 1)
        beyond = (count - number - 1) >> 63
        place = place + (half & beyond)
        number = number - (count & beyond)
    return place
