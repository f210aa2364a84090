"""The public names that `import gpumorph` leaves until one of them is first used."""

# ruff: noqa: F401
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
from gpumorph.operators.distance import (
    distance_transform,
    isotropic_closing,
    isotropic_dilate,
    isotropic_erode,
    isotropic_opening,
    local_thickness,
    signed_distance,
)
from gpumorph.operators.explain import explain
from gpumorph.operators.extrema import (
    extended_maxima,
    extended_minima,
    h_maxima,
    h_minima,
    regional_maxima,
    regional_minima,
)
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
from gpumorph.operators.labels import (
    clear_border_labels,
    erode_labels,
    expand_labels,
    fill_label_holes,
    label_boundaries,
    label_distances,
    map_labels,
)
from gpumorph.operators.measure import measure_labels
from gpumorph.operators.objects import (
    area_closing,
    area_opening,
    keep_largest,
    label,
    remove_small_holes,
    remove_small_objects,
)
from gpumorph.operators.pointwise import infimum, negate, supremum
from gpumorph.operators.ranks import median_filter, quantile_filter
from gpumorph.operators.rolling import rolling_ball
from gpumorph.operators.skeletons import skeletonize, thin
from gpumorph.operators.watershed import watershed
from gpumorph.settings import config
