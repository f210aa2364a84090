"""Stand-ins for cuCIM's segmentation."""

from cucim.skimage.segmentation._borders import clear_border, find_boundaries

__all__ = ["clear_border", "find_boundaries"]
