"""Sorting a tile, and picking from a word of its ranks."""

import numpy as np

from gpumorph.backend.cpu.kernels import jit
from gpumorph.backend.cpu.kernels.bits import bits_set, leading_zeros
from gpumorph.backend.cpu.kernels.constants import RADIX_BITS

LOW_HALF = 2**32 - 1
_U = np.uint64

# A small tile takes shorter digits, since clearing and summing many buckets would outweigh it.
_SMALL_TILE = 2 ** (RADIX_BITS + 1)
_SMALL_RADIX_BITS = 8


@jit.helper
def sort(
    keys: np.ndarray, order: np.ndarray, spare: np.ndarray, counts: np.ndarray, job: np.record
) -> tuple[np.ndarray, np.ndarray]:
    """Sort the keys' indices by a radix sort, at a cost of one pass for each digit of their range.

    `order` and `spare` are room for a 64-bit entry for each key, and `counts` for the buckets.
    Return both lists: first the one whose lower halves are the sorted indices, then the free one.
    If the job is abandoned meanwhile, they are left unsorted.
    """
    size = len(keys)
    least = keys[0]
    greatest = keys[0]
    for n in range(size):
        least = min(least, keys[n])
        greatest = max(greatest, keys[n])
        order[n] = n
    bits = 64 - leading_zeros(np.int64(greatest) - least)

    for bits_done in range(0, bits, 32):
        # An entry's upper half holds the 32 bits of its key that are sorted by next.
        for n in range(size):
            index = order[n] & LOW_HALF
            part = (np.int64(keys[_U(index)]) - least) >> bits_done
            order[n] = (part << 32) | index

        # Share those bits evenly among the fewest passes. Both divisions round up.
        part_bits = min(bits - bits_done, 32)
        longest_digit = RADIX_BITS if size > _SMALL_TILE else _SMALL_RADIX_BITS
        passes = -(-part_bits // longest_digit)
        digit_bits = -(-part_bits // passes)
        mask = (1 << digit_bits) - 1

        for shift in range(32, 32 + part_bits, digit_bits):
            counts[: mask + 1] = 0
            for n in range(size):
                counts[(_U(order[n]) >> _U(shift)) & _U(mask)] += 1

            if job.is_abandoned:
                return order, spare

            # Turn each bucket's size into its start.
            total = 0
            for n in range(mask + 1):
                bucket_size = counts[n]
                counts[n] = total
                total += bucket_size

            for n in range(size):
                entry = order[n]
                bucket = (_U(entry) >> _U(shift)) & _U(mask)
                place = counts[bucket]
                counts[bucket] = place + 1
                spare[place] = entry
            order, spare = spare, order
            if job.is_abandoned:
                return order, spare
    return order, spare


@jit.helper
def nth_set_bit(word: int, number: int) -> int:
    """Return the position of the set bit that has `number` set bits below it.

    This is a binary search with no branch.
    """
    jit.inline()
    position = 0
    for half in (32, 16, 8, 4, 2, 1):
        count = bits_set((word >> position) & ((1 << half) - 1))
        is_beyond = (count - number - 1) >> 63  # all ones if the bit lies beyond this half, else 0
        position += half & is_beyond
        number -= count & is_beyond
    return position
