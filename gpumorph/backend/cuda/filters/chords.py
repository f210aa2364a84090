"""Any flat window as a chain, by chain.cu, or by fold.cu if the window is too large for a tile."""

from gpumorph.backend.cuda.filters.routes import apply

__all__ = ["apply"]
