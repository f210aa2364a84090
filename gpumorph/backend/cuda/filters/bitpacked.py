"""Masks by the routes of the other flat methods, with 32 pixels in each word."""

from gpumorph.backend.cuda.filters.routes import apply

__all__ = ["apply"]
