"""Joining runs that a corner connects anyway, so that fewer are left to link.

If all pixels that touch are neighbours, take a gap of one pixel in a row, with a pixel inside just
above it. That pixel connects the two runs, and each neighbour of the gap touches one of them. So
filling the gap changes no object. As in labelling by blocks, a checkerboard becomes solid.
"""

import numpy as np

from gpumorph.backend.cpu.kernels import jit
from gpumorph.backend.cpu.kernels.bits import bits_set
from gpumorph.backend.cpu.kernels.constants import EDGES, INSIDE, PLANES
from gpumorph.backend.cpu.kernels.objects.runs import bits_from, bits_up_to, word_at

_U = np.uint64


def bridge(words: np.ndarray, height: int, length: int, rows: int, every: int) -> int:
    """Fill such gaps in the planes of bits, and return their number.

    If `every` is more than 1, only count the gaps, in one of so many rows.
    """
    jit.compact()
    count = 0
    for row in range(every // 2, rows, every):
        if row % height == 0:  # It has no row above it.
            continue
        first = row * length + 1  # A gap has a pixel on either side.
        last = first + length - 3
        for at in range(first // 64 * 64, last + 1, 64):
            inside = word_at(words, at, INSIDE)
            # A word's last pixel is left out, since the edge after it lies in the next word.
            gaps = ~inside & (inside << 1) & (inside >> 1) & bits_up_to(min(last - at, 62))
            gaps &= -1 << max(first - at, 0)
            gaps &= bits_from(words, at - length, INSIDE)
            count += bits_set(gaps)
            if every == 1:
                group = PLANES * (at // 64 + 1)
                words[_U(group + INSIDE)] = inside | gaps
                words[_U(group + EDGES)] &= ~(gaps | gaps << 1)
    return count
