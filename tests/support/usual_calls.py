"""Calls of every drop-in that takes an image, with its usual options.

The images are much larger than any table that is made of them, so a count of bytes tells which of
the two has been copied.
"""

import importlib
import warnings
from typing import NamedTuple

import numpy as np
import scipy.ndimage

SHAPE = (64, 96)
PIXELS = SHAPE[0] * SHAPE[1]

_rng = np.random.default_rng(0)
_smooth = scipy.ndimage.gaussian_filter(_rng.random(SHAPE), 4)
# No two of these values are equal, so no result has a tie.
REALS = (_smooth.ravel().argsort().argsort().reshape(SHAPE) / PIXELS).astype("f4")
BYTES = (255 * REALS).astype("u1")
COLOURS = np.dstack([BYTES, BYTES[::-1], BYTES[:, ::-1]])
MASK = REALS > 0.8
WIDE = REALS > 0.4
LABELS = scipy.ndimage.label(MASK)[0]
SCATTERED = _rng.integers(0, 4, SHAPE).astype("i2")
VOLUME = WIDE.reshape(4, 16, 96)
_is_lowest = scipy.ndimage.minimum_filter(REALS, 3) == REALS
MINIMA = scipy.ndimage.label(_is_lowest)[0]
INDEX = np.array([3, 1, 99, 2])

CROSS = scipy.ndimage.generate_binary_structure(2, 1)
RING = np.array([[0, 1, 0], [1, 0, 1], [0, 1, 0]], bool)  # It lacks its origin.
DIAGONALS = np.array([[1, 0, 1], [0, 1, 0], [1, 0, 1]], bool)
HEXAGON = np.array([[1, 1, 0], [1, 1, 1], [0, 1, 1]], bool)
# These stay on the host, as the footprints that a program makes with NumPy do.
WINDOWS = (CROSS, RING, DIAGONALS, HEXAGON)


class Call(NamedTuple):
    package: str
    name: str
    args: tuple
    kwargs: dict

    def __str__(self):
        return ",".join((f"{self.package.partition('.')[2]}.{self.name}", *self.kwargs))

    def placed(self, place):
        """Return the arguments, with each array as `place` makes it."""

        def moved(value):
            is_window = any(value is window for window in WINDOWS)
            return place(value) if isinstance(value, np.ndarray) and not is_window else value

        return [*map(moved, self.args)], {key: moved(value) for key, value in self.kwargs.items()}

    def ours(self, args, kwargs):
        return self._run("gpumorph." + self.package.removeprefix("scipy."), args, kwargs)

    def theirs(self, args, kwargs):
        return self._run(self.package, args, kwargs)

    def _run(self, module, args, kwargs):
        with warnings.catch_warnings(action="ignore"):
            return getattr(importlib.import_module(module), self.name)(*args, **kwargs)


CALLS = []


def _add(package, names, *args, **kwargs):
    package = "scipy.ndimage" if package == "ndimage" else f"skimage.{package}"
    CALLS.extend(Call(package, name, args, kwargs) for name in names.split())


_REPEATED = "binary_erosion binary_dilation binary_opening binary_closing"
_GREY = "grey_erosion grey_dilation grey_opening grey_closing white_tophat black_tophat"
_GREY += " morphological_gradient morphological_laplace minimum_filter maximum_filter"
_SUMS = "sum sum_labels mean variance standard_deviation center_of_mass"
_EXTREMES = "minimum maximum minimum_position maximum_position extrema"

_add("ndimage", f"{_REPEATED} binary_fill_holes binary_hit_or_miss", WIDE)
_add("ndimage", "binary_erosion", WIDE, iterations=3, mask=~MASK, border_value=1)
_add("ndimage", "binary_closing", MASK, structure=RING, iterations=3, mask=WIDE)
_add("ndimage", "binary_propagation", MASK, mask=WIDE)
_add("ndimage", "binary_fill_holes", WIDE, structure=DIAGONALS)
_add("ndimage", f"{_GREY} median_filter", BYTES, size=3)
_add("ndimage", "grey_erosion", BYTES, footprint=CROSS, mode="constant", cval=9, output=REALS)
_add("ndimage", "minimum_filter1d maximum_filter1d", BYTES, 5, axis=0)
_add("ndimage", "rank_filter percentile_filter", BYTES, 2, size=3)
_add("ndimage", "distance_transform_edt distance_transform_cdt distance_transform_bf", MASK)
_add("ndimage", "distance_transform_edt", MASK, sampling=(1, 2))
_add("ndimage", "distance_transform_cdt", MASK, metric=HEXAGON)
_add("ndimage", "label", MASK)
_add("ndimage", "find_objects", LABELS)
_add("ndimage", "find_objects", SCATTERED, max_label=5)
_add("ndimage", f"{_SUMS} {_EXTREMES}", REALS, LABELS, index=INDEX)
_add("ndimage", "sum_labels mean center_of_mass extrema", REALS, labels=LABELS, index=2)
_add("ndimage", "sum_labels variance maximum_position", REALS, labels=LABELS)
_add("ndimage", "sum_labels minimum", BYTES)

_FLAT = "erosion dilation opening closing white_tophat black_tophat"
_ISOTROPIC = "isotropic_erosion isotropic_dilation isotropic_opening isotropic_closing"

_add("morphology", _FLAT, BYTES, CROSS)
_add("morphology", f"{_REPEATED} thin skeletonize convex_hull_image convex_hull_object", MASK)
_add("morphology", _ISOTROPIC, WIDE, 2)
_add("morphology", "isotropic_erosion", WIDE, 2.5, out=MASK, spacing=(1, 2))
_add("morphology", "reconstruction", BYTES // 2, BYTES)
_add("morphology", "h_maxima h_minima", BYTES, 9)
_add("morphology", "h_maxima", REALS, 0.1, footprint=CROSS)
_add("morphology", "local_maxima local_minima", BYTES)
_add("morphology", "local_maxima", REALS, footprint=CROSS, indices=True, allow_borders=False)
_add("morphology", "remove_small_objects remove_small_holes", MASK, max_size=40)
_add("morphology", "remove_small_objects", LABELS, max_size=40, out=0 * LABELS)
_add("morphology", "area_opening area_closing diameter_opening diameter_closing", BYTES, 9)
_add("morphology", "skeletonize", VOLUME, method="lee")
_add("morphology", "medial_axis", MASK, rng=0)
_add("morphology", "flood", BYTES, (9, 9), tolerance=40)
_add("morphology", "flood_fill", LABELS, (9, 9), 77)
_add("morphology", "label", MASK)

_add("segmentation", "watershed", REALS, MINIMA)
_add("segmentation", "watershed", 0 * BYTES, markers=1, mask=BYTES >= 0)
_add("segmentation", "expand_labels find_boundaries clear_border relabel_sequential", 3 * LABELS)
_add("segmentation", "find_boundaries", LABELS, mode="subpixel")
_add("segmentation", "find_boundaries", LABELS, mode="outer", background=1)
_add("segmentation", "clear_border", LABELS, buffer_size=5, bgval=1)
_add("segmentation", "clear_border", LABELS, mask=WIDE[::-1].copy(), out=LABELS)
_add("segmentation", "flood", LABELS, (9, 9), connectivity=1)
_add("segmentation", "flood_fill", LABELS, (9, 9), 77, in_place=True)

_PROPERTIES = ("label", "area", "bbox", "centroid", "perimeter", "axis_major_length")
_OF_INTENSITIES = ("intensity_mean", "intensity_max", "centroid_weighted")

_add("measure", "label", SCATTERED, background=1, return_num=True)
_add("measure", "regionprops", LABELS, BYTES)
_add("measure", "regionprops_table", LABELS, properties=_PROPERTIES, spacing=2)
_add("measure", "regionprops_table", SCATTERED, intensity_image=COLOURS, properties=_OF_INTENSITIES)

_add("feature", "peak_local_max", REALS)
_add("feature", "peak_local_max", BYTES, min_distance=4, threshold_rel=0.5, num_peaks=5)
_add("feature", "peak_local_max", REALS, min_distance=3, labels=LABELS, num_peaks_per_label=1)
_add("feature", "peak_local_max", REALS, footprint=CROSS, labels=WIDE, exclude_border=False)

_add("filters", "median", BYTES)
_add("filters.rank", "minimum maximum gradient median percentile mean sum", BYTES, CROSS)
_add("filters.rank", "maximum median mean", BYTES, CROSS, out=REALS, mask=WIDE, shift_x=1)
_add("restoration", "rolling_ball", BYTES, radius=2)
_add("restoration", "rolling_ball", REALS, radius=1, nansafe=True)
_add("util", "map_array", LABELS, INDEX, INDEX / 2)
_add("util", "map_array", LABELS, INDEX, INDEX, out=0 * LABELS)
_add("color", "label2rgb", LABELS)
_add("color", "label2rgb", LABELS, image=BYTES, bg_color=None, alpha=0.5)
_add("color", "label2rgb", LABELS, COLOURS, kind="avg")
