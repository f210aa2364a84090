"""scikit-image's morphology, watershed and measurements, for NumPy and CuPy arrays.

Change the import and nothing else. Other names come from scikit-image, if that is installed.
Each function's docstring says where its results differ.
"""

import importlib
import sys
from typing import TYPE_CHECKING, Any

from gpumorph import handover

if TYPE_CHECKING:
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

_their_attribute, __dir__ = handover.the_rest("skimage", globals())
sys.meta_path.append(handover.Submodules())


def __getattr__(name: str) -> Any:
    """Import a module on first use, as scikit-image does."""
    if name in globals()["_OWN"]:
        return importlib.import_module(f"{__name__}.{name}")
    return _their_attribute(name)
