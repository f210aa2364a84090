"""Flat filters of masks, 32 pixels to a word, by the same routes as the other flat methods."""

from gpumorph.backend.cuda.filters.routes import apply

__all__ = ["apply"]
