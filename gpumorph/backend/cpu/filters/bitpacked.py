"""Masks by the kernel of `chords`, with one pixel of each of eight tiles in a byte of its table.

Packing across tiles rather than along rows keeps every tap a plain load, with no shifting of bits.
"""

from gpumorph.backend.cpu.filters.chords import apply

__all__ = ["apply"]
