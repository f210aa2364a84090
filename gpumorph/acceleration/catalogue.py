"""The packages that `accelerate` serves, and their drop-ins."""

import functools
import importlib
from collections.abc import Callable
from typing import Any, NamedTuple

from gpumorph import loading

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

# The packages that only ``gpu=True`` serves. No module of ours has all the names of one.
TWINS = (
    "cupyx.scipy.ndimage",
    "cucim.skimage.morphology",
    "cucim.skimage.segmentation",
    "cucim.skimage.measure",
    "cucim.skimage.filters",
)

_OF_SKIMAGE = "gpumorph.skimage._impl"
_OF_TWINS = "gpumorph.acceleration.twins"

# The functions whose calls may be taken, under the module that has their drop-ins. With this list,
# a module need not be imported until the program makes a call that is worth taking.
_TAKEN = {
    "scipy.ndimage": {
        "gpumorph.ndimage": """
            binary_closing binary_dilation binary_erosion binary_fill_holes binary_hit_or_miss
            binary_opening binary_propagation black_tophat center_of_mass distance_transform_bf
            distance_transform_cdt distance_transform_edt extrema find_objects grey_closing
            grey_dilation grey_erosion grey_opening label maximum maximum_filter maximum_filter1d
            maximum_position mean median_filter minimum minimum_filter minimum_filter1d
            minimum_position morphological_gradient morphological_laplace percentile_filter
            rank_filter standard_deviation sum sum_labels variance white_tophat
        """,
    },
    "skimage.morphology": {
        f"{_OF_SKIMAGE}.attributes": "area_closing area_opening diameter_closing diameter_opening",
        f"{_OF_SKIMAGE}.filters": """
            black_tophat closing dilation erosion isotropic_dilation isotropic_erosion opening
            white_tophat
        """,
        f"{_OF_SKIMAGE}.hulls": "convex_hull_image convex_hull_object",
        f"{_OF_SKIMAGE}.medial": "medial_axis",
        f"{_OF_SKIMAGE}.reconstruction": """
            flood flood_fill h_maxima h_minima local_maxima local_minima reconstruction
        """,
        f"{_OF_SKIMAGE}.regions": "label remove_small_holes remove_small_objects skeletonize thin",
    },
    "skimage.segmentation": {
        "gpumorph.skimage.segmentation": "clear_border expand_labels find_boundaries watershed",
        f"{_OF_SKIMAGE}.mapping": "relabel_sequential",
        f"{_OF_SKIMAGE}.reconstruction": "flood flood_fill",
    },
    "skimage.measure": {
        f"{_OF_SKIMAGE}.properties": "regionprops regionprops_table",
        f"{_OF_SKIMAGE}.regions": "label",
    },
    "skimage.feature": {f"{_OF_SKIMAGE}.peaks": "peak_local_max"},
    "skimage.filters.rank": {
        f"{_OF_SKIMAGE}.ranks": "gradient maximum mean median minimum percentile sum",
    },
    "skimage.restoration": {f"{_OF_SKIMAGE}.smoothing": "rolling_ball"},
    "skimage.util": {f"{_OF_SKIMAGE}.mapping": "map_array"},
    "skimage.color": {f"{_OF_SKIMAGE}.colouring": "label2rgb"},
    "edt": {"gpumorph.acceleration.edt": "edt edtsq edt2d edt2dsq edt3d edt3dsq"},
    "cupyx.scipy.ndimage": {
        f"{_OF_TWINS}.cupyx_binary": """
            binary_closing binary_dilation binary_erosion binary_fill_holes binary_hit_or_miss
            binary_opening binary_propagation label
        """,
        f"{_OF_TWINS}.cupyx_grey": """
            black_tophat grey_closing grey_dilation grey_erosion grey_opening maximum_filter
            maximum_filter1d minimum_filter minimum_filter1d morphological_gradient
            morphological_laplace white_tophat
        """,
        f"{_OF_TWINS}.cupyx_ranks": "median_filter percentile_filter rank_filter",
        f"{_OF_TWINS}.cupyx_tables": """
            center_of_mass extrema find_objects maximum maximum_position mean minimum
            minimum_position standard_deviation sum sum_labels variance
        """,
        f"{_OF_TWINS}.distances": "distance_transform_edt",
    },
    "cucim.skimage.morphology": {
        f"{_OF_TWINS}.cucim_filters": """
            binary_closing binary_dilation binary_erosion binary_opening black_tophat closing
            dilation erosion opening white_tophat
        """,
        f"{_OF_TWINS}.cucim_regions": "reconstruction remove_small_holes remove_small_objects thin",
        f"{_OF_TWINS}.distances": "isotropic_dilation isotropic_erosion",
    },
    "cucim.skimage.segmentation": {f"{_OF_TWINS}.cucim_regions": "clear_border find_boundaries"},
    "cucim.skimage.measure": {f"{_OF_TWINS}.cucim_regions": "label"},
    "cucim.skimage.filters": {f"{_OF_TWINS}.cucim_filters": "median"},
}


class Listed(NamedTuple):
    """A function that may be taken, whose drop-in may not have been imported yet."""

    package: str  # of the original
    name: str
    module: str  # of the drop-in

    def drop_in(self) -> Callable[..., Any]:
        return getattr(loading.imported(self.module), self.name)


@functools.cache
def taken(package: str) -> list[Listed]:
    """Return the functions of a package whose calls may be taken. This imports nothing."""
    by_module = _TAKEN.get(package, {})
    return [
        Listed(package, name, module)
        for module, names in by_module.items()
        for name in names.split()
    ]


def drop_ins(package: str) -> dict[str, Callable[..., Any]]:
    """Return all our functions for a package by name, or none for a package that is not served."""
    if package in TWINS:
        return {listed.name: listed.drop_in() for listed in taken(package)}
    if package not in PACKAGES:
        return {}
    module = importlib.import_module(PACKAGES[package])
    return {name: getattr(module, name) for name in module._OWN}
