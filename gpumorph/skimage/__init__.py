"""scikit-image's morphology, watershed and measurements, for NumPy and CuPy arrays.

Change the import and nothing else. Other names come from scikit-image, if that is installed.
docs/moving.md lists the few places where the results differ.
"""

from typing import Any

from gpumorph import handover
from gpumorph.skimage import feature, filters, measure, morphology, restoration, segmentation

__all__ = ["feature", "filters", "measure", "morphology", "restoration", "segmentation"]


def __getattr__(name: str) -> Any:
    return handover.theirs("skimage", name)
