"""Convolution in blocks whose results overlap, and are added. It differs only in its plan."""

from gpumorph.backend.cpu.filters.fft import apply

__all__ = ["apply"]
