"""Stand-ins for cuCIM's measure."""

from cucim.skimage.measure._label import label

__all__ = ["label"]
