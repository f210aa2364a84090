"""Stand-ins for cuCIM's filters."""

from cucim.skimage.filters._median import median

__all__ = ["median"]
