"""scikit-image's morphology, watershed and measurements, for NumPy and CuPy arrays.

Change the import and nothing else. Other names come from scikit-image, if that is installed.
Each function's docstring says where its results differ.
"""

import sys

from gpumorph import handover
from gpumorph.skimage import (
    color,
    feature,
    filters,
    measure,
    morphology,
    restoration,
    segmentation,
    util,
)

__all__ = [
    "color",
    "feature",
    "filters",
    "measure",
    "morphology",
    "restoration",
    "segmentation",
    "util",
]


__getattr__, __dir__ = handover.the_rest("skimage", globals())
sys.meta_path.append(handover.Submodules())
