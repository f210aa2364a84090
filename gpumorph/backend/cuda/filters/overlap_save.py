"""Convolution in overlapping blocks with separate results. Only the plan differs from `fft`."""

from gpumorph.backend.cuda.filters.fft import apply

__all__ = ["apply"]
