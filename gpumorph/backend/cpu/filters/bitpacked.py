"""Masks by the kernel of `chords`. A byte of its table holds one pixel from each of eight tiles.

Packing across tiles rather than along rows keeps every tap a plain load, with no shifting of bits.
"""

from gpumorph.backend.cpu.filters.chords import apply

__all__ = ["apply"]
