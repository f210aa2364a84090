"""Boxes and sums of lines, by stencil.cu, van_herk.cu or chain.cu, as `routes` decides."""

from gpumorph.backend.cuda.filters.routes import apply

__all__ = ["apply"]
