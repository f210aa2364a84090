"""The morphology of ``scipy.ndimage`` and ``cupyx.scipy.ndimage``, with their signatures.

Change the import and nothing else. Host arrays are computed on the CPU and device arrays on the
GPU. The names that this file imports are gpumorph's, and any other is SciPy's or CuPy's own. Each
function's docstring says where its results differ.
"""

from gpumorph import handover
from gpumorph.ndimage.binary import (
    binary_closing,
    binary_dilation,
    binary_erosion,
    binary_fill_holes,
    binary_hit_or_miss,
    binary_opening,
    binary_propagation,
    generate_binary_structure,
    iterate_structure,
)
from gpumorph.ndimage.distance import (
    distance_transform_bf,
    distance_transform_cdt,
    distance_transform_edt,
)
from gpumorph.ndimage.grey import (
    black_tophat,
    grey_closing,
    grey_dilation,
    grey_erosion,
    grey_opening,
    maximum_filter,
    maximum_filter1d,
    minimum_filter,
    minimum_filter1d,
    morphological_gradient,
    morphological_laplace,
    white_tophat,
)
from gpumorph.ndimage.labelling import label
from gpumorph.ndimage.ranks import median_filter, percentile_filter, rank_filter
from gpumorph.ndimage.tables import (
    center_of_mass,
    extrema,
    find_objects,
    maximum,
    maximum_position,
    mean,
    minimum,
    minimum_position,
    standard_deviation,
    sum,
    sum_labels,
    variance,
)

__all__ = [
    "binary_closing",
    "binary_dilation",
    "binary_erosion",
    "binary_fill_holes",
    "binary_hit_or_miss",
    "binary_opening",
    "binary_propagation",
    "black_tophat",
    "center_of_mass",
    "distance_transform_bf",
    "distance_transform_cdt",
    "distance_transform_edt",
    "extrema",
    "find_objects",
    "generate_binary_structure",
    "grey_closing",
    "grey_dilation",
    "grey_erosion",
    "grey_opening",
    "iterate_structure",
    "label",
    "maximum",
    "maximum_filter",
    "maximum_filter1d",
    "maximum_position",
    "mean",
    "median_filter",
    "minimum",
    "minimum_filter",
    "minimum_filter1d",
    "minimum_position",
    "morphological_gradient",
    "morphological_laplace",
    "percentile_filter",
    "rank_filter",
    "standard_deviation",
    "sum",
    "sum_labels",
    "variance",
    "white_tophat",
]

__getattr__, __dir__ = handover.the_rest("scipy.ndimage", globals())
