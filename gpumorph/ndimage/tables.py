"""SciPy's measurements, from one table for all labels.

One group of pixels needs no table, and is SciPy's own work. So are complex values, labels that are
not integers, and the order of NaN; and for device arrays all is CuPy's.
"""

import functools
from typing import Any

import numpy as np

from gpumorph import arrays, handover
from gpumorph.calls.tables import table_job, tabulating
from gpumorph.ndimage import crops


@tabulating
def _table(labels: Any, image: Any, properties: str, zeros: bool) -> Any:
    fields = {"properties": tuple(properties.split()), "sampling": (1.0,) * labels.ndim}
    return table_job(labels, image, None, zeros=zeros, **fields)


@functools.cache
def _theirs(name: str) -> Any:
    return handover.theirs("scipy.ndimage", name)


def _columns(properties: str, input: Any, labels: Any, index: Any) -> list[np.ndarray] | None:
    """Return some properties for each entry of the index, and 0 where that is no label."""
    if labels is None or index is None or type(index) is int:
        return None
    if any(map(arrays.on_device, (input, labels, index))):
        return None
    image, labels, wanted = np.asarray(input), np.asarray(labels), np.asarray(index)
    are_whole = wanted.dtype.kind in "iu" and labels.dtype.kind in "biu"
    if not (wanted.ndim and are_whole and _suits(image)):
        return None
    if labels.shape != image.shape:
        if np.broadcast_shapes(labels.shape, image.shape) != image.shape:
            return None
        labels = np.broadcast_to(labels, image.shape)
    wants_a_tally = "weighted_centroid" not in properties.split()
    if wants_a_tally and (found := crops.columns(properties.split(), labels, image, wanted)):
        return found
    table = _table(labels, image, properties, not wanted.all())
    names = table.pop("label")
    if names.shape == wanted.shape and (names == wanted).all():  # as is usual
        return list(table.values())
    exact = np.result_type(names, wanted).kind != "f"
    names, wanted = (each if exact else each.astype(object) for each in (names, wanted))
    rows = names.searchsorted(wanted)
    rows[np.append(names, 0)[rows] != wanted] = len(names)
    return [np.concatenate([c, np.zeros((1, *c.shape[1:]), c.dtype)])[rows] for c in table.values()]


def _suits(image: np.ndarray) -> bool:
    return (
        image.dtype.kind in "biuf"
        and image.itemsize <= 8
        and image.size > 0
        and 0 < image.ndim < arrays.MAX_RANK
    )


def _extremes(properties: str, input: Any, labels: Any, index: Any) -> list[Any] | None:
    """The first property is an extreme, and positions become lists of tuples."""
    found = _columns(properties, input, labels, index)
    if found is None or (found[0].dtype.kind == "f" and np.isnan(found[0]).any()):
        return None
    return [
        _tuples(c) if name.startswith("arg") else c
        for name, c in zip(properties.split(), found, strict=True)
    ]


def _tuples(places: np.ndarray) -> list[tuple[Any, ...]]:
    return list(zip(*places.reshape(-1, places.shape[-1]).T, strict=True))


def find_objects(input: Any, max_label: int = 0) -> list[tuple[slice, ...] | None]:
    """Give each label from 1 its box or None, as ``scipy.ndimage.find_objects``.

    Examples
    --------
    >>> ndimage.find_objects([0, 2, 2])
    [None, (slice(1, 3, None),)]
    """
    is_plain = type(input) is np.ndarray and max_label < 1
    if is_plain and (found := crops.boxes(input)) is not None:
        return found
    labels = input if arrays.on_device(input) else np.asarray(input)
    if type(labels) is not np.ndarray or labels.dtype.kind not in "iu" or not _suits(labels):
        return _theirs("find_objects")(input, max_label)
    table = _table(labels, None, "box", False)
    names, (starts, stops) = table["label"].tolist(), table["box"].transpose(1, 2, 0).tolist()
    found = [None] * (int(max_label) if max_label >= 1 else max(names, default=0))
    sides = [map(slice, *ends) for ends in zip(starts, stops, strict=True)]
    for name, box in zip(names, zip(*sides, strict=True), strict=True):
        if 0 < name <= len(found):
            found[name - 1] = box
    return found


def sum_labels(input: Any, labels: Any = None, index: Any = None) -> Any:
    """Sum the values of each label, as ``scipy.ndimage.sum_labels``.

    Examples
    --------
    >>> ndimage.sum_labels([1, 2, 3], [1, 1, 2], [1, 2])
    array([3., 3.])
    """
    found = _columns("sum", input, labels, index)
    return found[0].astype(float) if found else _theirs("sum_labels")(input, labels, index)


def sum(input: Any, labels: Any = None, index: Any = None) -> Any:
    """Another name of `sum_labels`.

    Examples
    --------
    >>> ndimage.sum([1, 2, 3], [1, 1, 2], [2])
    array([3.])
    """
    return sum_labels(input, labels, index)


def mean(input: Any, labels: Any = None, index: Any = None) -> Any:
    """Take the mean of each label, as ``scipy.ndimage.mean``.

    Examples
    --------
    >>> ndimage.mean([1, 2, 3], [1, 1, 2], [1, 2])
    array([1.5, 3. ])
    """
    found = _columns("sum size", input, labels, index)
    return found[0] / found[1] if found else _theirs("mean")(input, labels, index)


def variance(input: Any, labels: Any = None, index: Any = None) -> Any:
    """Take the variance of each label, as ``scipy.ndimage.variance``.

    Examples
    --------
    >>> ndimage.variance([1, 2, 3], [1, 1, 2], [1, 2])
    array([0.25, 0.  ])
    """
    found = _columns("squares size", input, labels, index)
    if not found:
        return _theirs("variance")(input, labels, index)
    return np.maximum(found[0], 0) / found[1]


def standard_deviation(input: Any, labels: Any = None, index: Any = None) -> Any:
    """Take the standard deviation of each label, as ``scipy.ndimage.standard_deviation``.

    Examples
    --------
    >>> ndimage.standard_deviation([1, 2, 3], [1, 1, 2], [1, 2])
    array([0.5, 0. ])
    """
    return np.sqrt(variance(input, labels, index))


def minimum(input: Any, labels: Any = None, index: Any = None) -> Any:
    """Take the least value of each label, as ``scipy.ndimage.minimum``.

    Examples
    --------
    >>> ndimage.minimum([1, 2, 3], [1, 1, 2], [1, 2])
    array([1, 3])
    """
    found = _extremes("min", input, labels, index)
    return found[0] if found else _theirs("minimum")(input, labels, index)


def maximum(input: Any, labels: Any = None, index: Any = None) -> Any:
    """Take the greatest value of each label, as ``scipy.ndimage.maximum``.

    Examples
    --------
    >>> ndimage.maximum([1, 2, 3], [1, 1, 2], [1, 2])
    array([2, 3])
    """
    found = _extremes("max", input, labels, index)
    return found[0] if found else _theirs("maximum")(input, labels, index)


def minimum_position(input: Any, labels: Any = None, index: Any = None) -> Any:
    """Find the first least value of each label, as ``scipy.ndimage.minimum_position``.

    Examples
    --------
    >>> np.ravel(ndimage.minimum_position([1, 2, 3], [1, 1, 2], [1, 2]))
    array([0, 2])
    """
    found = _extremes("min argmin", input, labels, index)
    return found[1] if found else _theirs("minimum_position")(input, labels, index)


def maximum_position(input: Any, labels: Any = None, index: Any = None) -> Any:
    """Find the first greatest value of each label, as ``scipy.ndimage.maximum_position``.

    Examples
    --------
    >>> np.ravel(ndimage.maximum_position([1, 2, 3], [1, 1, 2], [1, 2]))
    array([1, 2])
    """
    found = _extremes("max argmax", input, labels, index)
    return found[1] if found else _theirs("maximum_position")(input, labels, index)


def extrema(input: Any, labels: Any = None, index: Any = None) -> Any:
    """Give each label's minimum, maximum and their positions, as ``scipy.ndimage.extrema``.

    Examples
    --------
    >>> ndimage.extrema([1, 2, 3], [1, 1, 2], [1, 2])[:2]
    (array([1, 3]), array([2, 3]))
    """
    found = _extremes("min max argmin argmax", input, labels, index)
    return tuple(found) if found else _theirs("extrema")(input, labels, index)


def center_of_mass(input: Any, labels: Any = None, index: Any = None) -> Any:
    """Find each label's centre, weighted by the values, as ``scipy.ndimage.center_of_mass``.

    Examples
    --------
    >>> np.ravel(ndimage.center_of_mass([1, 3, 3], [1, 1, 2], [1, 2]))
    array([0.75, 2.  ])
    """
    found = (
        _columns("weighted_centroid size", input, labels, index) if np.ndim(index) == 1 else None
    )
    if not found:
        return _theirs("center_of_mass")(input, labels, index)
    return _tuples(found[0] / (found[1][:, None] > 0))
