"""The packages that `accelerate` serves, and their drop-ins."""

import importlib
from collections.abc import Callable
from typing import Any

# For each package, the module of ours that stands in for it
PACKAGES = {
    "scipy.ndimage": "gpumorph.ndimage",
    "skimage.morphology": "gpumorph.skimage.morphology",
    "skimage.segmentation": "gpumorph.skimage.segmentation",
    "skimage.measure": "gpumorph.skimage.measure",
    "skimage.feature": "gpumorph.skimage.feature",
    "skimage.filters": "gpumorph.skimage.filters",
    "skimage.filters.rank": "gpumorph.skimage.filters.rank",
    "skimage.restoration": "gpumorph.skimage.restoration",
    "skimage.util": "gpumorph.skimage.util",
    "skimage.color": "gpumorph.skimage.color",
    "edt": "gpumorph.acceleration.edt",
}


def drop_ins(package: str) -> dict[str, Callable[..., Any]]:
    """Return our functions for a package by name, or none for a package that is not served."""
    if package not in PACKAGES:
        return {}
    module = importlib.import_module(PACKAGES[package])
    return {name: getattr(module, name) for name in module._OWN}
