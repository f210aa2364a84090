"""scikit-image's properties of regions. Those that we measure are taken for all regions at once."""

import importlib
import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np

from gpumorph import arrays, handover, sampled_runs
from gpumorph.arrays import Array
from gpumorph.dropins import conditions, declining
from gpumorph.dropins.declining import Declined, or_the_original
from gpumorph.dropins.devices import uploaded, uploaded_for, where_it_lives
from gpumorph.dropins.records import Condition, Difference, Given
from gpumorph.dropins.versions import Versions
from gpumorph.ndimage import crops
from gpumorph.planning import small
from gpumorph.skimage._impl import columns, differences, region

_PACKAGE = "skimage.measure"
_FEW = 12  # Fewer regions of a crop measure themselves sooner than a table is made.
# We make a region so much sooner than scikit-image that it repays this many pixels in short runs.
_PIXELS_PER_REGION = 1024
_SPARSE_SHARE = 1 / 16  # Where more of the pixels are labelled, their boxes are not worth finding.

_SINGLE_ROUNDING = 1e-4  # of NumPy's sums in float32, which are not pairwise across channels
_DOUBLE_ROUNDING = 1e-9
_LONGEST_SINGLE_SUM = 2048  # A running sum of so many pixels cannot err by _SINGLE_ROUNDING.


def _table_of(given: Given) -> columns.Columns:
    steps = columns.checked_spacing(given["spacing"], given.image.ndim)
    return columns.Columns(given.image, given["intensity_image"], steps)


def _rounding_of(name: str, given: Given, values: np.ndarray) -> Any:
    """Return how far rounding may move a property, judged by the size of its terms."""
    known = columns.PROPERTIES[columns.current_name(name)]
    if known.is_exact:
        return 0
    if not known.reads_image:
        return _DOUBLE_ROUNDING * (max(given.image.shape) + np.abs(values).max(initial=0))
    image = given["intensity_image"]
    if "weighted_centroid" in known.needs:  # Weights that nearly cancel put it far away.
        return _DOUBLE_ROUNDING * np.square(max(given.image.shape) + np.abs(values))
    share = _SINGLE_ROUNDING if image.dtype == np.float32 else _DOUBLE_ROUNDING
    return share * max(-float(image.min()), float(image.max()))


def _rounding_of_a_table(given: Given, table: dict[str, np.ndarray]) -> dict[str, Any]:
    allowances: dict[str, Any] = {}
    for name in given["properties"]:
        for key in table:
            if key == name or key.startswith(name + given["separator"]):
                allowances.setdefault(key, _rounding_of(name, given, table[key]))
    return allowances


def _all_properties(given: Given, regions: list[Any]) -> dict[str, np.ndarray]:
    table = _table_of(given)
    names = [name for name in columns.PROPERTIES if table.has(name)]
    if table.rank == 3:  # The axes follow from the eigenvalues, and older versions may raise here.
        names.remove("axis_minor_length")
    return {name: np.array([getattr(each, name) for each in regions], float) for name in names}


def _rounding_of_regions(given: Given, table: dict[str, np.ndarray]) -> dict[str, Any]:
    return {name: _rounding_of(name, given, values) for name, values in table.items()}


def _needs_the_original(given: Given) -> bool:
    names = given["properties"]
    if given["extra_properties"] or not isinstance(names, list | tuple | set):
        return True
    table = _table_of(given)
    return not all(table.has(columns.current_name(name)) for name in names)


def _has_odd_intensities(given: Given) -> bool:
    image = given["intensity_image"]
    if image is None or image.dtype.kind != "f":
        return False
    table = _table_of(given)
    known = (columns.PROPERTIES.get(columns.current_name(name)) for name in given["properties"])
    if not any(each is None or each.reads_image for each in known):
        return False

    parts = [image]
    if image.size > small.MAX_PIXELS_TALLIED:
        is_mostly_empty = np.mean(sampled_runs.values(table.labels) != 0) < _SPARSE_SHARE
        if is_mostly_empty and table.is_sparse():
            parts = [image[box] for box in crops.as_slices(table.measured["box"])]
    return not all(map(conditions.is_moderate, parts))


def _has_long_sums_of_channels(given: Given) -> bool:
    image = given["intensity_image"]
    if image is None or image.dtype != np.float32 or image.ndim == given.image.ndim:
        return False
    table = _table_of(given)
    table.measure(["area"])
    return table.measured["size"].max(initial=0) > _LONGEST_SINGLE_SUM


def _averages_long_sums_of_channels(given: Given) -> bool:
    names = {columns.current_name(name) for name in given["properties"]}
    return bool(names & {"intensity_mean", "intensity_std"}) and _has_long_sums_of_channels(given)


def _has_few_scattered_regions(given: Given) -> bool:
    labels = given.image
    return crops.has_short_runs(labels) and not crops.has_many_labels(labels, _PIXELS_PER_REGION)


def _wants_only_scattered_boxes(given: Given) -> bool:
    needs = (columns.PROPERTIES[columns.current_name(name)].needs for name in given["properties"])
    return all(each in ((), ("box",)) for each in needs) and _has_few_scattered_regions(given)


def _wants_a_minor_axis(given: Given) -> bool:
    names = (columns.current_name(name) for name in given["properties"])
    return given.image.ndim == 3 and "axis_minor_length" in names


_SCATTERED = "the boxes of a few labels in short runs, for which gpumorph is no quicker"
_LONG_SUMS = Difference(
    f"a region of more than {_LONGEST_SINGLE_SUM} pixels, in a float32 image with channels",
    theirs="Sums in float32, so its mean drifts as the region grows",
    ours="Sums in float64",
    example=(
        "regionprops_table(np.ones((99, 99), int), np.full((99, 99, 3), 0.7, 'f4'), "
        "['intensity_mean'])"
    ),
    applies=_has_long_sums_of_channels,
)
_REGIONS = differences.MEASURE.but(layout=None)
_TABLE = _REGIONS.but(allowance=_rounding_of_a_table).also(
    Condition(
        "a property that the original works out; its regions are counted by themselves",
        _needs_the_original,
    ),
    Condition(_SCATTERED, _wants_only_scattered_boxes),
    Difference(
        "a table of intensities that are not finite, or whose squares overflow",
        theirs="One beside a region, within its box, makes its weighted centroid NaN",
        ours="Only a region's own pixels count",
        example=(
            "regionprops_table(np.eye(2, dtype=int), np.array([[1, np.inf], [1, 1]]), "
            "['centroid_weighted'])"
        ),
        applies=_has_odd_intensities,
    ),
    _LONG_SUMS._replace(applies=_averages_long_sums_of_channels),
    Condition(
        "the minor axis in a volume, which this version may refuse for a flat region",
        _wants_a_minor_axis,
        versions=Versions("skimage", (0, 24), (0, 25)),
    ),
)


def _table_for_cupy(table: dict[str, np.ndarray]) -> dict[str, Array]:
    """cuCIM's columns are on the device."""
    return {name: uploaded(column) for name, column in table.items()}


@_TABLE
@or_the_original(_PACKAGE)
@where_it_lives(for_cupy=_table_for_cupy)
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
    intensity_image = uploaded_for(label_image, intensity_image)
    columns.check_arrays(label_image, intensity_image)
    _check_names(extra_properties)
    steps = columns.checked_spacing(spacing, label_image.ndim)
    table = columns.Columns(label_image, intensity_image, steps)
    known = [(name, columns.current_name(name)) for name in properties]
    if arrays.on_device(label_image):
        if extra_properties:
            raise Declined("extra properties of labels on a GPU")
        for name, ours in known:
            if not table.has(ours):
                raise Declined(f"the property {name!r}, which gpumorph does not measure on a GPU")
    table.measure(ours for _, ours in known if table.has(ours))

    def by_the_original(names: list[str], extra: Any = None) -> dict[str, Any]:
        options = {"cache": cache, "separator": separator, "spacing": spacing}
        original = handover.theirs(_PACKAGE, "regionprops_table")
        return original(label_image, intensity_image, names, extra_properties=extra, **options)

    found: dict[str, Any] = {}
    for is_ours, group in itertools.groupby(known, lambda pair: table.has(pair[1])):
        if not is_ours:
            found |= by_the_original([name for name, _ in group])
            continue
        for name, ours in group:
            column: np.ndarray = table[ours].astype(columns.PROPERTIES[ours].dtype)
            for at in np.ndindex(column.shape[1:]):
                found[separator.join((name, *map(str, at)))] = column[:, *at]
    if extra_properties:
        found |= by_the_original([], extra_properties)
    return found


def _check_names(extra_properties: Any) -> None:
    if extra_properties is None:
        return
    if not isinstance(extra_properties, list | tuple):
        raise Declined("extra properties that are no list or tuple")
    for function in extra_properties:
        name = getattr(function, "__name__", None)
        is_ours = name in columns.PROPERTIES or name in columns.RENAMED
        if name is None or is_ours or hasattr(columns.original_class(), name):
            raise Declined("an extra property with no name of its own")


def _has_cucim() -> bool:
    try:
        importlib.import_module(f"cucim.{_PACKAGE}")
    except ImportError:
        return False
    return True


@where_it_lives()
def _on_the_host(labels: Any, image: Any) -> tuple[Any, Any]:
    """Copy arrays from a GPU, since scikit-image's regions cut pieces out of NumPy's arrays."""
    return arrays.to_numpy(labels), arrays.to_numpy(image)


@_REGIONS.but(observe=_all_properties, allowance=_rounding_of_regions).also(
    Condition(_SCATTERED, _has_few_scattered_regions), _LONG_SUMS
)
@or_the_original(_PACKAGE)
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
    if type(label_image) is not np.ndarray:
        if arrays.on_device(label_image) and (declining.thread.is_accelerating or _has_cucim()):
            raise Declined("regions of CuPy's arrays, which are cuCIM's objects")
        label_image, intensity_image = _on_the_host(label_image, intensity_image)
    columns.check_arrays(label_image, intensity_image)
    _check_names(extra_properties)
    if not cache:
        raise Declined("regions without a cache")
    if offset is not None and np.shape(offset) != (label_image.ndim,):
        raise Declined("an offset that is no number for each axis")
    listed = crops.boxes(label_image)
    boxes = {label: box for label, box in enumerate(listed or (), 1) if box}
    survey = None
    if listed is None or len(boxes) >= _FEW:
        steps = columns.checked_spacing(spacing, label_image.ndim)
        table = columns.Columns(label_image, intensity_image, steps)
        if listed is None:
            table.measure(["bbox"])
            slices = crops.as_slices(table.measured["box"])
            boxes = dict(zip(table["label"].tolist(), slices, strict=True))
        # Sparse regions measure themselves sooner than the arrays are copied.
        if listed is not None or (boxes and not table.is_sparse()):
            survey = region.Survey(table, boxes)
    if not boxes:
        return []

    # Making a region checks its arguments at length, so all are copies of one.
    options = {"extra_properties": extra_properties, "spacing": spacing, "offset": offset}
    kind = columns.original_class()
    shared = vars(kind(None, 0, label_image, intensity_image, cache, **options))
    regions = []
    for number, (label, box) in enumerate(boxes.items()):
        made = object.__new__(kind if survey is None else region.region_class())
        state = vars(made)
        state.update(shared, label=label, slice=box, _slice=box, _cache={})
        if survey is not None:
            state["_row"] = region.TableRow(survey, number, label, box)
        regions.append(made)
    return regions
