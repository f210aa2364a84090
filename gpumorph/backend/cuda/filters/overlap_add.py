"""Convolution in blocks whose results overlap and are added. Only the plan differs from `fft`."""

from gpumorph.backend.cuda.filters.fft import apply

__all__ = ["apply"]
