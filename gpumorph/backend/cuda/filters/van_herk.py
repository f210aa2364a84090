"""Boxes and sums of lines. Their routes lead to stencil.cu, van_herk.cu and chain.cu."""

from gpumorph.backend.cuda.filters.routes import apply

__all__ = ["apply"]
