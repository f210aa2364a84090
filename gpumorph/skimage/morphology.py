"""``skimage.morphology``: the names in `__all__` are gpumorph's, and the rest scikit-image's."""

from typing import Any

from gpumorph import handover
from gpumorph.skimage._impl.filters import (
    binary_closing,
    binary_dilation,
    binary_erosion,
    binary_opening,
    black_tophat,
    closing,
    dilation,
    erosion,
    isotropic_closing,
    isotropic_dilation,
    isotropic_erosion,
    isotropic_opening,
    opening,
    white_tophat,
)
from gpumorph.skimage._impl.footprints import (
    ball,
    cube,
    diamond,
    disk,
    ellipse,
    footprint_from_sequence,
    footprint_rectangle,
    mirror_footprint,
    octagon,
    octahedron,
    pad_footprint,
    rectangle,
    square,
    star,
)
from gpumorph.skimage._impl.reconstruction import (
    flood,
    flood_fill,
    h_maxima,
    h_minima,
    local_maxima,
    local_minima,
    reconstruction,
)
from gpumorph.skimage._impl.regions import (
    area_closing,
    area_opening,
    label,
    remove_small_holes,
    remove_small_objects,
    skeletonize,
    thin,
)

__all__ = [
    "area_closing",
    "area_opening",
    "ball",
    "binary_closing",
    "binary_dilation",
    "binary_erosion",
    "binary_opening",
    "black_tophat",
    "closing",
    "cube",
    "diamond",
    "dilation",
    "disk",
    "ellipse",
    "erosion",
    "flood",
    "flood_fill",
    "footprint_from_sequence",
    "footprint_rectangle",
    "h_maxima",
    "h_minima",
    "isotropic_closing",
    "isotropic_dilation",
    "isotropic_erosion",
    "isotropic_opening",
    "label",
    "local_maxima",
    "local_minima",
    "mirror_footprint",
    "octagon",
    "octahedron",
    "opening",
    "pad_footprint",
    "reconstruction",
    "rectangle",
    "remove_small_holes",
    "remove_small_objects",
    "skeletonize",
    "square",
    "star",
    "thin",
    "white_tophat",
]


def __getattr__(name: str) -> Any:
    found = globals()[name] = handover.theirs("skimage.morphology", name)
    return found


def __dir__() -> list[str]:
    return sorted({*__all__, *handover.names("skimage.morphology")})
