"""Convolution in overlapping blocks whose results do not. Only its plan differs from `fft`."""

from gpumorph.backend.cpu.filters.fft import apply

__all__ = ["apply"]
