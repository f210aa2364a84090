"""Convolution in blocks whose results overlap, and are added. It differs only in its plan."""

from gpumorph.backend.reference.filters.fft import apply

__all__ = ["apply"]
