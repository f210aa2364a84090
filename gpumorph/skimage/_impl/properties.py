"""scikit-image's properties of regions. Those that we measure are taken for all regions at once."""

import functools
import importlib.util
import itertools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from gpumorph import handover
from gpumorph.ndimage import crops
from gpumorph.operators.measure import measure_labels
from gpumorph.planning.measure.step import IN_A_PLANE, OF_IMAGES

# Each property, and those of ours that it follows from. In older versions it had the last name.
_KNOWN: dict[str, tuple[str, str | None]] = {
    "label": ("", None),
    "num_pixels": ("size", None),
    "area": ("size", None),
    "equivalent_diameter_area": ("size", "equivalent_diameter"),
    "bbox": ("box", None),
    "area_bbox": ("box", "bbox_area"),
    "extent": ("size box", None),
    "centroid": ("centroid", None),
    "centroid_local": ("centroid box", "local_centroid"),
    "inertia_tensor": ("covariance", None),
    "inertia_tensor_eigvals": ("covariance", None),
    "axis_major_length": ("covariance", "major_axis_length"),
    "axis_minor_length": ("covariance", "minor_axis_length"),
    "eccentricity": ("covariance", None),
    "orientation": ("covariance", None),
    "perimeter": ("perimeter", None),
    "area_convex": ("convex_size", "convex_area"),
    "solidity": ("size convex_size", None),
    "intensity_min": ("min", "min_intensity"),
    "intensity_max": ("max", "max_intensity"),
    "intensity_mean": ("mean", "mean_intensity"),
    "intensity_std": ("std", "std_intensity"),
    "centroid_weighted": ("weighted_centroid", "weighted_centroid"),
    "centroid_weighted_local": ("weighted_centroid box", "weighted_local_centroid"),
}
# A region's own code works these out from the others.
_FOLLOWING = {"label", "bbox", "extent", "solidity", "eccentricity"}
_FOLLOWING |= {"equivalent_diameter_area", "axis_major_length", "axis_minor_length"}
_FEW = 12
_RENAMED = {old: name for name, (_, old) in _KNOWN.items() if old}


@functools.cache
def _theirs(name: str) -> Any:
    return handover.theirs("skimage.measure", name)


def _suit(labels: Any, image: Any) -> bool:
    if type(labels) is not np.ndarray or labels.ndim not in (2, 3) or labels.dtype.kind not in "iu":
        return False
    return image is None or (
        type(image) is np.ndarray
        and image.dtype.kind in "biuf"
        and image.itemsize <= 8
        and image.size > 0
        and image.shape[: labels.ndim] == labels.shape
        and image.ndim <= labels.ndim + 1
    )


class _Table:
    """The columns of all positive labels, each measured when it is first asked for."""

    def __init__(self, labels: np.ndarray, image: np.ndarray | None, spacing: np.ndarray) -> None:
        self.labels, self.image, self.spacing = labels, image, spacing
        self.expected: list[int] | None = None  # the labels for which regions have been made
        self._measured: dict[str, np.ndarray] = {}
        self._columns: dict[str, np.ndarray] = {}

    @classmethod
    def of(cls, labels: Any, image: Any, spacing: Any) -> "_Table | None":
        """Return None for whatever is left to the original, to measure or to refuse."""
        if not _suit(labels, image):
            return None
        steps = np.asarray(1.0 if spacing is None else spacing)
        if steps.dtype.kind not in "iuf" or steps.shape not in ((), (labels.ndim,)):
            return None
        is_sane = all(1e-100 < step < 1e100 for step in steps.ravel().tolist())
        return cls(labels, image, np.full(labels.ndim, steps)) if is_sane else None

    def has(self, name: str) -> bool:
        sources = _KNOWN[name][0].split() if name in _KNOWN else None
        if sources is None or (self.image is None and any(each in OF_IMAGES for each in sources)):
            return False
        if name in ("eccentricity", "orientation") or any(each in IN_A_PLANE for each in sources):
            return self.labels.ndim == 2 and (
                name != "perimeter" or self.spacing[0] == self.spacing[1]
            )
        return True

    def measure(self, names: Sequence[str]) -> np.ndarray:
        """Measure what some properties need in one pass, and return the labels."""
        needed = {
            each for name in names for each in _KNOWN[name][0].split()
        } - self._measured.keys()
        if needed or not self._measured:
            image = self.image if needed & OF_IMAGES.keys() else None
            found = measure_labels(
                self.labels, image, properties=sorted(needed), sampling=self.spacing.tolist()
            )
            first = found["label"].searchsorted(1)
            found = {name: column[first:] for name, column in found.items()}
            if self.expected not in (None, found["label"].tolist()):
                raise LookupError("the labels have been changed")
            self._measured |= found
        return self._measured["label"]

    def __getitem__(self, name: str) -> np.ndarray:
        if name not in self._columns:
            self.measure([name])
            self._columns[name] = self._derived(
                name, *map(self._measured.get, _KNOWN[name][0].split() or ["label"])
            )
        return self._columns[name]

    def _derived(self, name: str, first: Any, second: Any = None) -> np.ndarray:
        rank, pixel = self.labels.ndim, self.spacing.prod()
        if name in ("area", "area_convex"):
            return first.astype(np.int64) * pixel
        if name == "equivalent_diameter_area":
            return (2 * rank * first * pixel / np.pi) ** (1 / rank)
        if name == "bbox":
            return first.reshape(-1, 2 * rank)
        if name == "area_bbox":
            return (first[:, 1] - first[:, 0]).prod(axis=1) * pixel
        if name in ("extent", "solidity"):
            return self["area"] / self["area_bbox" if name == "extent" else "area_convex"]
        if name.startswith("centroid"):
            if second is not None:
                first = first - (second[:, 0] * self.spacing).reshape(
                    -1, *[1] * (first.ndim - 2), rank
                )
            return first.swapaxes(1, -1)  # The channels come last.
        if name == "perimeter":
            return first * self.spacing[0]
        if name.startswith("intensity"):
            dtype = self.image.dtype  # type: ignore[union-attr]
            return first.astype(
                dtype if dtype.kind == "f" and name[-3:] in ("ean", "std") else float
            )
        return self._of_the_ellipse(name, first) if "covariance" in _KNOWN[name][0] else first

    def _as_rounding_falls(self, row: int, angle: float) -> float:
        """Rounding picks the angle of a round region, or the sign of one along an axis."""
        if importlib.util.find_spec("skimage") is None:
            return angle
        top, left, bottom, right = self["bbox"][row]
        own = (self.labels[top:bottom, left:right] == self["label"][row]).view(np.uint8)
        whole = slice(0, bottom - top), slice(0, right - left)
        return (
            _region_class()
            .__bases__[0](whole, 1, own, None, True, spacing=self.spacing)
            .orientation
        )

    def _of_the_ellipse(self, name: str, covariance: np.ndarray) -> np.ndarray:
        rank = self.labels.ndim
        if name == "inertia_tensor":
            tensor, diagonal = -covariance, np.einsum("nii->ni", covariance)
            np.einsum("nii->ni", tensor)[...] = diagonal.sum(axis=1, keepdims=True) - diagonal
            return tensor
        tensor = self["inertia_tensor"]
        if name == "inertia_tensor_eigvals":
            return np.linalg.eigvalsh(tensor).clip(0)[:, ::-1]
        if name == "orientation":
            a, b, _, c = tensor.reshape(-1, 4).T
            angles = np.arctan2(-2 * b, c - a) / 2
            is_close = (np.abs(b) < 1e-9 * (a + c)) | (np.abs(a - c) <= 1e-9 * (a + c))
            for row in np.flatnonzero(is_close).tolist():
                angles[row] = self._as_rounding_falls(row, angles[row])
            return angles
        values = self["inertia_tensor_eigvals"]
        if name == "eccentricity":
            return np.sqrt(
                1
                - np.divide(
                    values[:, 1], values[:, 0], out=np.ones(len(values)), where=values[:, 0] > 0
                )
            )
        is_major = name == "axis_major_length"
        if rank == 2:
            return 4 * np.sqrt(values[:, 1 - is_major])
        return np.sqrt((10 * values @ ((1, 1, -1) if is_major else (-1, 1, 1))).clip(0))


def regionprops_table(
    label_image: Any,
    intensity_image: Any = None,
    properties: Sequence[str] = ("label", "bbox"),
    *,
    cache: bool = True,
    separator: str = "-",
    extra_properties: Any = None,
    spacing: Any = None,
) -> dict[str, Any]:
    """Give a column for each property of the regions, as ``skimage.measure.regionprops_table``.

    Examples
    --------
    >>> measure.regionprops_table(np.array([[0, 4, 4]]), properties=["label", "area"])
    {'label': array([4]), 'area': array([2.])}
    """
    options = {"cache": cache, "separator": separator, "spacing": spacing}

    def theirs(names: Any, extra: Any = None) -> dict[str, Any]:
        return _theirs("regionprops_table")(
            label_image, intensity_image, names, extra_properties=extra, **options
        )

    table, names = _Table.of(label_image, intensity_image, spacing), list(properties)
    if table is None or any(extra.__name__ in names for extra in extra_properties or ()):
        return theirs(names, extra_properties)
    ours = {name: known for name in names if table.has(known := _RENAMED.get(name, name))}
    table.measure(list(ours.values()))
    found: dict[str, Any] = {}
    for is_ours, group in itertools.groupby(names, ours.__contains__):
        for name in group if is_ours else ():
            column = table[ours[name]]
            column = column.astype(int if name in ("label", "bbox", "num_pixels") else float)
            for at in itertools.product(*map(range, column.shape[1:])):
                found[separator.join((name, *map(str, at)))] = column.T[at[::-1]]
        found |= {} if is_ours else theirs(list(group))
    return found | (theirs((), extra_properties) if extra_properties else {})


def regionprops(
    label_image: Any,
    intensity_image: Any = None,
    cache: bool = True,
    *,
    extra_properties: Any = None,
    spacing: Any = None,
    offset: Any = None,
) -> list[Any]:
    """Give an object for each region, as ``skimage.measure.regionprops``, which must be installed.

    Examples
    --------
    >>> [float(region.area) for region in measure.regionprops(np.array([[0, 4, 4, 1]]))]
    [1.0, 2.0]
    """
    options = {"extra_properties": extra_properties, "spacing": spacing, "offset": offset}
    if not (_suit(label_image, intensity_image) and cache) or (
        offset is not None and np.shape(offset) != (label_image.ndim,)
    ):
        return _theirs("regionprops")(label_image, intensity_image, cache, **options)
    listed = crops.boxes(label_image)
    blocks = {label: block for label, block in enumerate(listed or (), 1) if block}
    # A few regions measure themselves sooner than a table is made.
    is_few = listed is not None and len(blocks) < _FEW
    table = None if is_few else _Table.of(label_image, intensity_image, spacing)
    if table is None and not is_few:
        return _theirs("regionprops")(label_image, intensity_image, cache, **options)
    if table is not None and listed is None:
        rank = label_image.ndim
        pairs = zip(table["label"].tolist(), table["bbox"].tolist(), strict=True)
        blocks = {label: tuple(map(slice, box[:rank], box[rank:])) for label, box in pairs}
    if not blocks:
        return []

    # Making a region checks its arguments at length, so all are copies of one.
    kind = _theirs("regionprops") and _region_class()  # The first says what to install.
    state = vars(kind.__bases__[0](None, 0, label_image, intensity_image, cache, **options))
    regions: list[Any] = [
        object.__new__(kind.__bases__[0] if table is None else kind) for _ in blocks
    ]
    for row, (label, block) in enumerate(blocks.items()):
        regions[row].__dict__.update(state, label=label, slice=block, _slice=block, _cache={})
        if table is not None:
            regions[row].__dict__["_measured"] = table, row, offset
    if table is not None:
        table.expected = list(blocks)
    return regions


@functools.cache
def _region_class() -> type:
    """Return scikit-image's class with some properties replaced. The rest follow from those."""
    theirs = importlib.import_module("skimage.measure._regionprops").RegionProperties

    def replaced(name: str) -> property:
        original = getattr(theirs, name)

        def get(region: Any) -> Any:
            table, row, offset = region._measured
            try:
                if not table.has(name):
                    return original.fget(region)
                value = table[name][row]
            except LookupError:
                return original.fget(region)
            if name == "centroid" and offset is not None:
                value = value + offset
            if name == "inertia_tensor_eigvals":
                return list(value)
            if name == "orientation":
                return float(value)
            return tuple(value) if name in ("centroid", "centroid_weighted") else value.copy()

        return property(get, doc=original.__doc__)

    def reduce(region: Any, _: int) -> tuple[Callable[..., Any], tuple[Any, ...], dict[str, Any]]:
        """It is pickled and copied as scikit-image's own."""
        return (
            object.__new__,
            (theirs,),
            {k: v for k, v in vars(region).items() if k != "_measured"},
        )

    members = {n: replaced(n) for n in _KNOWN if n not in _FOLLOWING and hasattr(theirs, n)}
    return type(theirs.__name__, (theirs,), members | {"__reduce_ex__": reduce})
