"""scikit-image's properties of regions, worked out for all regions at once from our table."""

import functools
import importlib.util
import sys
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np

from gpumorph import arrays, handover
from gpumorph.arrays import Array
from gpumorph.dropins.declining import Declined
from gpumorph.operators.measure import measure_labels
from gpumorph.planning.measure.step import OF_IMAGES
from gpumorph.skimage._impl.device_tables import host_table

# A quantity that is this small beside its terms may be a zero that rounding has missed.
_NEARLY_ZERO = 1e-9
# Visiting a region in Python takes as long as a pass over so many pixels.
_PIXELS_PER_VISIT = 2**13


def check_arrays(labels: Any, image: Any) -> None:
    """Decline whatever is left to the original, to measure or to refuse."""
    kind = type(labels) if arrays.on_device(labels) else np.ndarray
    if type(labels) is not kind or labels.ndim not in (2, 3) or labels.dtype.kind not in "iu":
        raise Declined("the labels are no NumPy array of integers with two or three axes")
    if image is None:
        return
    if type(image) is not kind or image.dtype.kind not in "biuf" or image.itemsize > 8:
        raise Declined("the intensities are no NumPy array of real numbers")
    if not image.size or image.shape[: labels.ndim] != labels.shape or image.ndim > labels.ndim + 1:
        raise Declined("the intensities have another shape than the labels")


def checked_spacing(spacing: Any, rank: int) -> np.ndarray:
    steps = np.asarray(1.0 if spacing is None else spacing)
    is_plain = steps.dtype.kind in "iuf" and steps.shape in ((), (rank,))
    if not (is_plain and all(1e-100 < step < 1e100 for step in steps.ravel().tolist())):
        raise Declined("a spacing that is no positive number for each axis")
    return np.full(rank, steps)


@functools.cache
def original_class() -> Any:
    """Return scikit-image's class of regions. Where that is missing, say what to install."""
    handover.theirs("skimage.measure", "regionprops")
    return sys.modules["skimage.measure._regionprops"].RegionProperties


class Columns:
    """A column for each property, with a row for each positive label. Each is made on demand."""

    def __init__(self, labels: Array, image: Array | None, spacing: np.ndarray) -> None:
        self.labels = labels
        self.image = image
        self.spacing = spacing
        self.rank = labels.ndim
        self.pixel_area = spacing.prod()
        self.measured: dict[str, np.ndarray] = {}  # by the names of `measure_labels`
        self.has_negative_labels = False  # This is known once anything is measured.
        self._columns: dict[str, np.ndarray] = {}
        self._tensors: dict[tuple[tuple[int, ...], bytes], np.ndarray] = {}  # by a region's mask

    def has(self, name: str) -> bool:
        known = PROPERTIES.get(name)
        if known is None or (known.reads_image and self.image is None):
            return False
        if name == "perimeter" and len(set(self.spacing.tolist())) > 1:
            return False
        return self.rank == 2 or not known.is_planar

    def measure(self, names: Iterable[str]) -> None:
        """Measure all that some properties need, in one pass."""
        needed = {each for name in names for each in PROPERTIES[name].needs} - self.measured.keys()
        if needed or not self.measured:
            image = self.image if needed & OF_IMAGES.keys() else None
            sampling = self.spacing.tolist()
            names = sorted(needed)
            if arrays.on_device(self.labels):
                found = host_table(self.labels, image, tuple(names), tuple(map(float, sampling)))
            else:
                found = measure_labels(self.labels, image, properties=names, sampling=sampling)
            first_positive = found["label"].searchsorted(1)
            self.has_negative_labels = bool(first_positive)
            self.measured |= {name: column[first_positive:] for name, column in found.items()}

    def box_sizes(self) -> np.ndarray:
        """Return the number of pixels in each region's box."""
        self.measure(["bbox"])
        boxes = self.measured["box"]
        return (boxes[:, 1] - boxes[:, 0]).prod(axis=1)

    def is_sparse(self) -> bool:
        """Tell whether visiting each region's box is quicker than a pass over the whole image."""
        return (self.box_sizes() + _PIXELS_PER_VISIT).sum(dtype=float) < self.labels.size

    def __getitem__(self, name: str) -> np.ndarray:
        if name not in self._columns:
            self.measure([name])
            self._columns[name] = PROPERTIES[name].derive(self)
        return self._columns[name]

    def with_original_tensors(self, tensors: np.ndarray, is_chosen: np.ndarray) -> np.ndarray:
        """Return inertia tensors, of which the chosen ones are rounded as scikit-image's are.

        Its rounding picks the angle of a round region, and a root makes 1e-8 of a width of 1e-16.
        That takes the regions' masks, so labels on a GPU keep our rounding.
        """
        if arrays.on_device(self.labels):
            return tensors
        if not is_chosen.any() or importlib.util.find_spec("skimage") is None:
            return tensors
        tensors = tensors.copy()
        for row in np.flatnonzero(is_chosen).tolist():
            starts, stops = self.measured["box"][row].tolist()
            mask = self.labels[tuple(map(slice, starts, stops))] == self.measured["label"][row]
            key = mask.shape, mask.tobytes()  # Small regions have few shapes among them.
            if key not in self._tensors:
                whole = tuple(slice(0, length) for length in mask.shape)
                region = original_class()(whole, True, mask, None, True, spacing=self.spacing)
                self._tensors[key] = region.inertia_tensor
            tensors[row] = self._tensors[key]
        return tensors


def _area(table: Columns) -> np.ndarray:
    return table.measured["size"] * table.pixel_area


def _convex_area(table: Columns) -> np.ndarray:
    return table.measured["convex_size"].astype(np.int64) * table.pixel_area


def _box_area(table: Columns) -> np.ndarray:
    return table.box_sizes() * table.pixel_area


def _diameter(table: Columns) -> np.ndarray:
    return (2 * table.rank * table["area"] / np.pi) ** (1 / table.rank)


def _corners(table: Columns) -> np.ndarray:
    return table.measured["box"][:, 0] * table.spacing


def _weighted_centroid(table: Columns) -> np.ndarray:
    """scikit-image has the channels last."""
    return table.measured["weighted_centroid"].swapaxes(1, -1)


def _local_weighted_centroid(table: Columns) -> np.ndarray:
    centroids = table["centroid_weighted"]
    corners = _corners(table)
    return centroids - (corners if centroids.ndim == 2 else corners[..., None])


def _averaged(table: Columns, name: str) -> np.ndarray:
    """NumPy's means of floats have the floats' own dtype."""
    assert table.image is not None
    dtype = table.image.dtype
    return table.measured[name].astype(dtype.type if dtype.kind == "f" else float)


def _inertia_tensor(table: Columns) -> np.ndarray:
    covariances = table.measured["covariance"]
    variances = np.einsum("nii->ni", covariances)
    totals = variances.sum(axis=1)
    tensors = -covariances
    np.einsum("nii->ni", tensors)[...] = totals[:, None] - variances
    is_delicate = np.linalg.det(covariances) <= _NEARLY_ZERO * totals**table.rank  # It is flat.
    if table.rank == 2:
        is_delicate |= _has_equal_sides(tensors) & _is_along_an_axis(tensors)  # It is round.
    return table.with_original_tensors(tensors, is_delicate)


def _has_equal_sides(tensors: np.ndarray) -> np.ndarray:
    first, second = np.einsum("nii->in", tensors)
    return np.abs(first - second) <= _NEARLY_ZERO * (first + second)


def _is_along_an_axis(tensors: np.ndarray) -> np.ndarray:
    return np.abs(tensors[:, 0, 1]) <= _NEARLY_ZERO * np.einsum("nii->n", tensors)


def tensors_for_angles(table: Columns) -> np.ndarray:
    """Return the inertia tensors, with scikit-image's last bits wherever those decide an angle."""
    tensors = table["inertia_tensor"]
    if table.rank != 2:
        return tensors
    is_delicate = _has_equal_sides(tensors) | _is_along_an_axis(tensors)
    return table.with_original_tensors(tensors, is_delicate)


def _orientation(table: Columns) -> np.ndarray:
    first, product, _, second = tensors_for_angles(table).reshape(-1, 4).T
    diagonal = np.where(product < 0, np.pi / 4, -np.pi / 4)
    return np.where(first == second, diagonal, np.arctan2(-2 * product, second - first) / 2)


def _eigenvalues(table: Columns) -> np.ndarray:
    return np.linalg.eigvalsh(table["inertia_tensor"]).clip(0)[:, ::-1]


def _eccentricity(table: Columns) -> np.ndarray:
    greater, lesser = table["inertia_tensor_eigvals"].T
    ratios = np.divide(lesser, greater, out=np.ones(len(greater)), where=greater > 0)
    return np.sqrt(1 - ratios)


def _major_axis(table: Columns) -> np.ndarray:
    values = table["inertia_tensor_eigvals"].T
    if table.rank == 2:
        return 4 * np.sqrt(values[0])
    return np.sqrt((10 * (values[0] + values[1] - values[2])).clip(0))


def _minor_axis(table: Columns) -> np.ndarray:
    values = table["inertia_tensor_eigvals"].T
    if table.rank == 2:
        return 4 * np.sqrt(values[1])
    return np.sqrt((10 * (-values[0] + values[1] + values[2])).clip(0))


class Property(NamedTuple):
    needs: tuple[str, ...]  # the properties of `measure_labels` that it follows from
    derive: Callable[[Columns], np.ndarray]
    dtype: type = float  # of its columns in `regionprops_table`
    is_planar: bool = False  # It is defined for two axes only.

    @property
    def is_exact(self) -> bool:
        """Whether it is no sum of floats, and so has the very bits of scikit-image's."""
        return self.dtype is int or self.needs in (("min",), ("max",))

    @property
    def reads_image(self) -> bool:
        return not OF_IMAGES.keys().isdisjoint(self.needs)


_ELLIPSE = ("covariance", "box")
PROPERTIES = {
    "label": Property((), lambda table: table.measured["label"], int),
    "num_pixels": Property(("size",), lambda table: table.measured["size"], int),
    "area": Property(("size",), _area),
    "equivalent_diameter_area": Property(("size",), _diameter),
    "bbox": Property(
        ("box",), lambda table: table.measured["box"].reshape(-1, 2 * table.rank), int
    ),
    "area_bbox": Property(("box",), _box_area),
    "extent": Property(("size", "box"), lambda table: table["area"] / table["area_bbox"]),
    "centroid": Property(("centroid",), lambda table: table.measured["centroid"]),
    "centroid_local": Property(
        ("centroid", "box"), lambda table: table["centroid"] - _corners(table)
    ),
    "inertia_tensor": Property(_ELLIPSE, _inertia_tensor),
    "inertia_tensor_eigvals": Property(_ELLIPSE, _eigenvalues),
    "axis_major_length": Property(_ELLIPSE, _major_axis),
    "axis_minor_length": Property(_ELLIPSE, _minor_axis),
    "eccentricity": Property(_ELLIPSE, _eccentricity, is_planar=True),
    "orientation": Property(_ELLIPSE, _orientation, is_planar=True),
    "perimeter": Property(
        ("perimeter",), lambda table: table.measured["perimeter"] * table.spacing[0], is_planar=True
    ),
    "area_convex": Property(("convex_size",), _convex_area, is_planar=True),
    "solidity": Property(
        ("size", "convex_size"), lambda table: table["area"] / table["area_convex"], is_planar=True
    ),
    "intensity_min": Property(("min",), lambda table: table.measured["min"].astype(float)),
    "intensity_max": Property(("max",), lambda table: table.measured["max"].astype(float)),
    "intensity_mean": Property(("mean",), lambda table: _averaged(table, "mean")),
    "intensity_std": Property(("std",), lambda table: _averaged(table, "std")),
    "centroid_weighted": Property(("weighted_centroid",), _weighted_centroid),
    "centroid_weighted_local": Property(("weighted_centroid", "box"), _local_weighted_centroid),
}
# The names that older versions gave some of them
RENAMED = {
    "equivalent_diameter": "equivalent_diameter_area",
    "bbox_area": "area_bbox",
    "local_centroid": "centroid_local",
    "major_axis_length": "axis_major_length",
    "minor_axis_length": "axis_minor_length",
    "convex_area": "area_convex",
    "min_intensity": "intensity_min",
    "max_intensity": "intensity_max",
    "mean_intensity": "intensity_mean",
    "std_intensity": "intensity_std",
    "weighted_centroid": "centroid_weighted",
    "weighted_local_centroid": "centroid_weighted_local",
}


def current_name(name: str) -> str:
    return RENAMED.get(name, name)
