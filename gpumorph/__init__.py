"""Exact, fast mathematical morphology. Only the names listed here are public."""

from gpumorph.dispatch import backends
from gpumorph.footprints.footprint import Footprint
from gpumorph.footprints.shapes import (
    ball,
    box,
    diamond,
    disk,
    ellipsoid,
    line,
    neighborhood,
    octagon,
    periodic_line,
)
from gpumorph.operators.call import explain
from gpumorph.operators.distance import (
    distance_transform,
    isotropic_closing,
    isotropic_dilate,
    isotropic_erode,
    isotropic_opening,
)
from gpumorph.operators.extrema import h_maxima, h_minima, regional_maxima, regional_minima
from gpumorph.operators.flat import (
    black_tophat,
    closing,
    dilate,
    erode,
    gradient,
    opening,
    white_tophat,
)
from gpumorph.operators.geodesic import (
    clear_border,
    closing_by_reconstruction,
    fill_holes,
    geodesic_dilate,
    geodesic_erode,
    opening_by_reconstruction,
    reconstruct,
)
from gpumorph.operators.hit_or_miss import hit_or_miss
from gpumorph.operators.pointwise import infimum, negate, supremum
from gpumorph.settings import config

__version__ = "0.1.0"

__all__ = [
    "Footprint",
    "backends",
    "ball",
    "black_tophat",
    "box",
    "clear_border",
    "closing",
    "closing_by_reconstruction",
    "config",
    "diamond",
    "dilate",
    "disk",
    "distance_transform",
    "ellipsoid",
    "erode",
    "explain",
    "fill_holes",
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
    "line",
    "negate",
    "neighborhood",
    "octagon",
    "opening",
    "opening_by_reconstruction",
    "periodic_line",
    "reconstruct",
    "regional_maxima",
    "regional_minima",
    "supremum",
    "white_tophat",
]
