"""Stand-ins for cuCIM's morphology."""

from cucim.skimage.morphology._flat import (
    binary_closing,
    binary_dilation,
    binary_erosion,
    binary_opening,
    black_tophat,
    closing,
    dilation,
    erosion,
    opening,
    white_tophat,
)
from cucim.skimage.morphology._regions import (
    isotropic_dilation,
    isotropic_erosion,
    reconstruction,
    remove_small_holes,
    remove_small_objects,
    thin,
)

__all__ = [
    "binary_closing",
    "binary_dilation",
    "binary_erosion",
    "binary_opening",
    "black_tophat",
    "closing",
    "dilation",
    "erosion",
    "isotropic_dilation",
    "isotropic_erosion",
    "opening",
    "reconstruction",
    "remove_small_holes",
    "remove_small_objects",
    "thin",
    "white_tophat",
]
