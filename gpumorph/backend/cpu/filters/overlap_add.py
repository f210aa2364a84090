"""Convolution in blocks whose results overlap and are added. Only its plan differs from `fft`."""

from gpumorph.backend.cpu.filters.fft import apply

__all__ = ["apply"]
