"""One call of each operator on a float image, in words that any array library understands."""

import numpy as np

import gpumorph as gm
from gpumorph import ndimage
from gpumorph.skimage import morphology

OPERATORS = [name for name in gm.__all__ if hasattr(getattr(gm, name), "_function")]
OPERATORS.remove("measure_labels")  # It gives a table, and has tests of its own.
# The functions of `ndimage` that take an image and give one
NDIMAGE_FILTERS = [
    name for name in ndimage._OWN if "structure" not in name and not hasattr(ndimage.tables, name)
]
IMAGE = np.random.default_rng(0).permutation(99).reshape(9, 11).astype("f4")
OTHER = IMAGE[::-1] * 0.9
DISK, BOX, WIDE = gm.disk(2), gm.box(2, 3), gm.box(7, 9)
HEIGHTS = gm.Footprint([[1, 1, 0], [0, 1, 1]], (0, 1), [[0.5, 0, 0], [0, -2, 3]])

_BY_FOOTPRINT = "opening closing white_tophat black_tophat"
_BY_FOOTPRINT += " opening_by_reconstruction closing_by_reconstruction median_filter"
_ALONE = "negate fill_holes clear_border regional_maxima regional_minima"
_OF_MASKS = "thin skeletonize label_boundaries label_distances fill_label_holes erode_labels"
_OF_MASKS += " clear_border_labels local_thickness signed_distance"
_OF_MASKS_BY_2 = "isotropic_erode isotropic_dilate isotropic_opening isotropic_closing"
_OF_MASKS_BY_2 += " remove_small_objects remove_small_holes keep_largest expand_labels"


def _each(names, call):
    return {name: call(getattr(gm, name)) for name in names.split()}


CALLS = {
    **_each(_BY_FOOTPRINT, lambda f: lambda x: f(x, DISK)),
    **_each(_ALONE, lambda f: lambda x: f(x)),
    **_each(_OF_MASKS, lambda f: lambda x: f(x > 20)),
    **_each(_OF_MASKS_BY_2, lambda f: lambda x: f(x > 40, 2)),
    **_each("extended_maxima extended_minima", lambda f: lambda x: f(x, 7)),
    **_each("h_maxima h_minima area_opening area_closing", lambda f: lambda x: f(x, 7)),
    **_each("geodesic_dilate geodesic_erode reconstruct", lambda f: lambda x: f(x - 9, x)),
    "erode": lambda x: gm.erode(x, BOX, mode="constant", cval=-np.inf, iterations=2),
    "dilate": lambda x: gm.dilate(x, HEIGHTS),
    "gradient": lambda x: gm.gradient(x, [1, 1, 1], axes=(0,), kind="inner"),
    "closing by heights": lambda x: gm.closing(x, BOX, heights=[[0.5, 0, 1], [0, -2, 3]]),
    "quantile_filter": lambda x: gm.quantile_filter(x, 0.3, WIDE, mode="constant", cval=40),
    "rolling_ball": lambda x: gm.rolling_ball(x, 2, height=30),
    "hit_or_miss": lambda x: gm.hit_or_miss(x > 40, [[1, 0]], [[0, 1]]),
    "infimum": lambda x: gm.infimum(x, 50),
    "supremum": lambda x: gm.supremum(x, 98 - x),
    "distance_transform": lambda x: gm.distance_transform(x > 9, return_indices=True),
    "label": lambda x: gm.label(x > 60, return_count=True, dtype=np.int16),
    "map_labels": lambda x: gm.map_labels(gm.label(x > 60), [3, 1], [0.5, -2], default=7),
    "watershed": lambda x: gm.watershed(x, gm.label(x < 5), mask=x < 90),
    "ndimage.grey_closing": lambda x: ndimage.grey_closing(x, (2, 3)),
    "ndimage.binary_fill_holes": lambda x: ndimage.binary_fill_holes(x > 30),
    "morphology.opening": lambda x: morphology.opening(x),
}


def assert_gives(found, call, image):
    """Compare what a library made of a call with what NumPy makes of it."""
    expected = call(image)
    assert isinstance(found, tuple) == isinstance(expected, tuple)
    pairs = zip(found, expected, strict=True) if isinstance(found, tuple) else [(found, expected)]
    for part, wanted in pairs:
        np.testing.assert_array_equal(np.asarray(part), wanted, strict=True)
