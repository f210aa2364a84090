"""A subclass of scikit-image's regions, which reads some properties from our table.

scikit-image's region cuts its mask and its intensities out of the program's arrays when it first
needs them, and the program may have changed those by then. Ours cuts them out at the same moments.
Our table keeps copies of what it was made from, and serves a region only while its cuttings equal
the copies'.
"""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from gpumorph.dropins import conditions
from gpumorph.loading import cached_property
from gpumorph.ndimage.crops import Box
from gpumorph.skimage._impl.columns import PROPERTIES, Columns, original_class, tensors_for_angles


def _as_it_is(value: Any) -> Any:
    return value


# The properties that come from the table, each with what turns its row into scikit-image's type.
# A region's own code works out the others from these.
_FORMS: dict[str, Callable[[Any], Any]] = {
    "num_pixels": _as_it_is,
    "area": _as_it_is,
    "area_convex": _as_it_is,
    "centroid": tuple,
    "centroid_local": np.array,
    "inertia_tensor": np.array,
    "inertia_tensor_eigvals": list,
    "orientation": float,
    "perimeter": _as_it_is,
    "intensity_min": lambda row: row.copy(),
    "intensity_max": lambda row: row.copy(),
    "intensity_mean": lambda row: row.copy(),
    "intensity_std": lambda row: row.copy(),
    "centroid_weighted": lambda row: tuple(row.copy()),
    "centroid_weighted_local": lambda row: row.copy(),
}
# scikit-image works these out once, and then returns the same object.
_CACHED = {"num_pixels", "area", "area_convex", "inertia_tensor", "inertia_tensor_eigvals"}
# scikit-image works a property out from these arrays, which it keeps. Once a program has been given
# one of the arrays, it may have edited that array, and the table no longer serves.
_SOURCES = {
    "area_convex": {"image_convex"},
    "centroid_local": {"moments"},
    "inertia_tensor": {"moments", "moments_central"},
    "inertia_tensor_eigvals": {"moments", "moments_central", "inertia_tensor"},
    "orientation": {"moments", "moments_central", "inertia_tensor"},
    "centroid_weighted": {"moments_weighted"},
    "centroid_weighted_local": {"moments_weighted"},
}
# These are sums about a centroid, whose last bit they would magnify. So they use scikit-image's.
_ABOUT_A_CENTROID = ("moments_central", "moments_weighted_central")


class Survey:
    """What the regions of one call share."""

    def __init__(self, columns: Columns, boxes: dict[int, Box]) -> None:
        labels = columns.labels
        dtype = labels.dtype if columns.has_negative_labels else np.min_scalar_type(max(boxes))
        columns.labels = labels.astype(dtype)
        self.columns = columns
        self.offered = {name for name in _FORMS if columns.has(name)}
        self.of_intensities = {name for name in self.offered if PROPERTIES[name].reads_image}
        self._boxes = list(boxes.values())

    @cached_property
    def tensors(self) -> np.ndarray:
        """Once a region has given out its inertia tensor, it takes its orientation from that."""
        return tensors_for_angles(self.columns)

    @cached_property
    def intensities(self) -> list[np.ndarray] | None:
        """Copies of the boxes, made when a region first reads them. All are measured then too.

        It is None if any value is huge or not finite, since scikit-image multiplies a region's
        whole box by its mask, which makes NaN of those.
        """
        image = self.columns.image
        assert image is not None
        if not conditions.is_moderate(image):
            return None
        self.columns.measure(self.of_intensities)
        if self.columns.box_sizes().sum() < self.columns.labels.size:
            return [image[box].copy() for box in self._boxes]
        whole = image.copy("K")
        return [whole[box] for box in self._boxes]


class TableRow:
    """A region's place in the table, and the cuttings for which that holds."""

    __slots__ = ("_box", "_label", "_mask", "_number", "_survey", "cached")

    def __init__(self, survey: Survey, number: int, label: int, box: Box) -> None:
        self._survey = survey
        self._number = number
        self._label = label
        self._box = box
        self._mask: bytes | None = None
        self.cached: dict[str, Any] = {}

    def read(self, region: Any, name: str) -> Any:
        """Return a region's entry in a column, or None if it must work that out itself."""
        survey = self._survey
        if name not in survey.offered or region.slice is not self._box:
            return None
        if self._mask is None:
            self._mask = (survey.columns.labels[self._box] == self._label).tobytes()
        if region.image.tobytes() != self._mask:
            return None
        if name in survey.of_intensities and not self._has_its_intensities(region):
            return None
        column = survey.tensors if name == "inertia_tensor" else survey.columns[name]
        return column[self._number]

    def _has_its_intensities(self, region: Any) -> bool:
        if (copies := self._survey.intensities) is None:
            return False
        copy = copies[self._number]
        mask = region.image if copy.ndim == region.image.ndim else region.image[..., None]
        return region.image_intensity.tobytes() == (copy * mask).tobytes()


def _from_the_table(name: str) -> property:
    original = getattr(original_class(), name)
    form = _FORMS[name]
    is_cached = name in _CACHED
    own_or_sources = {name, *_SOURCES.get(name, ())}

    def get(region: Any) -> Any:
        row = region._row
        if name in row.cached:
            return row.cached[name]
        is_untouched = own_or_sources.isdisjoint(region._cache)
        is_untouched = is_untouched and own_or_sources.isdisjoint(row.cached)
        entry = row.read(region, name) if is_untouched else None
        if entry is None:
            return original.fget(region)
        value = form(entry + region._offset if name == "centroid" else entry)
        if is_cached:
            row.cached[name] = value
        return value

    return property(get, doc=original.__doc__)


def _by_the_original(name: str) -> property:
    original = getattr(original_class(), name)
    return property(lambda region: original.fget(_as_original(region)), doc=original.__doc__)


def _state(region: Any) -> dict[str, Any]:
    return {name: value for name, value in vars(region).items() if name != "_row"}


def _as_original(region: Any) -> Any:
    """Return scikit-image's own object for a region. The two share their cuttings."""
    if not isinstance(region, region_class()):
        return region
    twin = object.__new__(original_class())
    vars(twin).update(_state(region))
    return twin


@functools.cache
def region_class() -> type:
    """Make the class, which needs scikit-image. It is pickled by this module's `__getattr__`."""

    def equals(region: Any, other: Any) -> bool:
        """scikit-image compares sums bit for bit, so both sides must be summed in its way."""
        return _as_original(region) == _as_original(other)

    def reduce(region: Any, protocol: int) -> tuple[Any, ...]:
        """A region is pickled and copied as scikit-image's own."""
        return object.__new__, (original_class(),), _state(region)

    members: dict[str, Any] = {name: _from_the_table(name) for name in _FORMS}
    members |= {name: _by_the_original(name) for name in _ABOUT_A_CENTROID}
    members |= {"__eq__": equals, "__reduce_ex__": reduce, "__module__": __name__}
    return type("RegionProperties", (original_class(),), members)


def __getattr__(name: str) -> type:
    if name == "RegionProperties":
        return region_class()
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
