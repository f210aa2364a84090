"""Convolution in blocks whose results overlap, and are added. It differs only in its plan."""

from gpumorph.backend.cuda.filters.fft import apply

__all__ = ["apply"]
