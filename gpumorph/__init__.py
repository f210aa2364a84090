"""Exact, fast mathematical morphology. Only the names listed here are public."""

# ruff: noqa: F405
from typing import TYPE_CHECKING

from gpumorph.acceleration.handle import accelerate
from gpumorph.acceleration.handle import load_ipython_extension as load_ipython_extension
from gpumorph.acceleration.handle import unload_ipython_extension as unload_ipython_extension

if TYPE_CHECKING:
    from gpumorph._public import *  # noqa: F403

__version__ = "0.1.0"

__all__ = [
    "Footprint",
    "accelerate",
    "area_closing",
    "area_opening",
    "backends",
    "ball",
    "black_tophat",
    "box",
    "clear_border",
    "clear_border_labels",
    "closing",
    "closing_by_reconstruction",
    "config",
    "diamond",
    "dilate",
    "disk",
    "distance_transform",
    "ellipsoid",
    "erode",
    "erode_labels",
    "expand_labels",
    "explain",
    "extended_maxima",
    "extended_minima",
    "fill_holes",
    "fill_label_holes",
    "geodesic_dilate",
    "geodesic_erode",
    "gradient",
    "h_maxima",
    "h_minima",
    "hit_or_miss",
    "infimum",
    "isotropic_closing",
    "isotropic_dilate",
    "isotropic_erode",
    "isotropic_opening",
    "keep_largest",
    "label",
    "label_boundaries",
    "label_distances",
    "line",
    "local_thickness",
    "map_labels",
    "measure_labels",
    "median_filter",
    "negate",
    "neighborhood",
    "octagon",
    "opening",
    "opening_by_reconstruction",
    "periodic_line",
    "quantile_filter",
    "reconstruct",
    "regional_maxima",
    "regional_minima",
    "remove_small_holes",
    "remove_small_objects",
    "rolling_ball",
    "signed_distance",
    "skeletonize",
    "supremum",
    "thin",
    "watershed",
    "white_tophat",
]


if not TYPE_CHECKING:  # A type checker would take any misspelt name for one of these.

    def __getattr__(name: str) -> object:
        """Import the operators on first use. A program under `accelerate` needs only a few."""
        if name not in __all__:
            raise AttributeError(f"module 'gpumorph' has no attribute {name!r}")
        from gpumorph import loading

        found = vars(loading.imported("gpumorph._public"))
        globals().update({each: found[each] for each in __all__ if each in found})
        return found[name]

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})
