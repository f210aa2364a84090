"""Any flat window as a chain. Its routes lead to chain.cu, or for a huge one to fold.cu."""

from gpumorph.backend.cuda.filters.routes import apply

__all__ = ["apply"]
