"""Convolution in blocks that overlap, and whose results do not. It differs only in its plan."""

from gpumorph.backend.cpu.filters.fft import apply

__all__ = ["apply"]
