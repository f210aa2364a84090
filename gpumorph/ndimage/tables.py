"""SciPy's measurements, from one table for all labels.

On the host, one group of pixels needs no table, and is SciPy's own work. So are complex values,
labels that are not integers, and the order of NaN; for CuPy's arrays those are CuPy's.
"""

from typing import Any

import numpy as np

from gpumorph import arrays, sampled_runs, settings
from gpumorph.arrays import Array
from gpumorph.calls.tables import table_job, tabulating
from gpumorph.dropins import conditions
from gpumorph.dropins.declining import Declined, or_the_original
from gpumorph.dropins.devices import uploaded, where_it_lives
from gpumorph.dropins.records import Condition, Difference, Given
from gpumorph.ndimage import crops, device_tables, differences
from gpumorph.planning import small

_or_scipy = or_the_original("scipy.ndimage")

# Python makes a label's slices more slowly than SciPy does. Reading so many pixels makes up for it.
_PIXELS_PER_BOX = 512
_LEAST_SAMPLE = 32  # Fewer values say little about how often they repeat.
_LOOKUP_PER_ENTRY = 4  # Filling so many entries of a lookup table is quicker than one search.


@tabulating
def _table(labels: Any, image: Any, properties: tuple[str, ...], zeros: bool) -> Any:
    sampling = (1.0,) * labels.ndim
    return table_job(
        labels,
        image,
        None,
        for_the_host=True,
        properties=properties,
        sampling=sampling,
        zeros=zeros,
    )


def _columns(properties: tuple[str, ...], input: Any, labels: Any, index: Any) -> list[np.ndarray]:
    """Return some properties for each entry of the index, and 0 where that is no label."""
    if arrays.on_device(input):
        return _columns_from_the_device(properties, input, labels, index)
    if arrays.on_device(labels) or arrays.on_device(index):
        raise Declined("labels or an index on a GPU, with an image that is not")
    wanted = np.asarray(index)
    if labels is None or not wanted.ndim:
        raise Declined(device_tables.ONE_GROUP)
    image = _checked(np.asarray(input))
    labels = np.asarray(labels)
    _check_integers(labels, wanted)
    if labels.shape != image.shape:
        if np.broadcast_shapes(labels.shape, image.shape) != image.shape:
            raise Declined("labels that are larger than the image")
        labels = np.broadcast_to(labels, image.shape)
    can_tally = "weighted_centroid" not in properties
    if can_tally and (found := crops.columns(properties, labels, image, wanted)):
        return found
    return _from_a_table(properties, image, labels, wanted)


def _columns_from_the_device(
    properties: tuple[str, ...], image: Array, labels: Any, index: Any
) -> list[np.ndarray]:
    """Return the same on the host. For one group, each column is its only row."""
    _checked(image)
    if device_tables.is_one_group(labels, index):
        mask = device_tables.mask_of_the_group(image, labels, index)
        if not {"min", "max"}.isdisjoint(properties) and not mask.any():
            raise ValueError("a group with no pixel has no extremes")
        return [column[0] for column in _from_a_table(properties, image, mask, np.array([1]))]
    labels = device_tables.broadcast_labels(image, labels)
    wanted = device_tables.index_on_the_host(index)
    _check_integers(labels, wanted)
    found = _from_a_table(properties, image, labels, wanted.ravel())
    return [column.reshape(wanted.shape + column.shape[1:]) for column in found]


def _check_integers(labels: Array, wanted: np.ndarray) -> None:
    if wanted.dtype.kind not in "iu" or labels.dtype.kind not in "biu":
        raise Declined("labels or an index that are no integers")


def _from_a_table(
    properties: tuple[str, ...], image: Array, labels: Array, wanted: np.ndarray
) -> list[np.ndarray]:
    wants_zero = not wanted.all()
    table = _table(labels, image, properties, wants_zero)
    present = table.pop("label")
    if present.shape == wanted.shape and (present == wanted).all():  # as is usual
        return list(table.values())
    rows = _rows_of(wanted, present)
    return [_with_a_row_of_zeros(column)[rows] for column in table.values()]


def _rows_of(wanted: np.ndarray, present: np.ndarray) -> np.ndarray:
    """Return the row of each wanted label, and for an absent label the row after the last."""
    if len(present) and 0 <= present[0] <= present[-1] <= _LOOKUP_PER_ENTRY * wanted.size:
        lookup = np.full(int(present[-1]) + 2, len(present))  # The last entry is for all above.
        lookup[present.astype(np.intp, copy=False)] = np.arange(len(present))
        places = wanted.astype(np.intp, copy=False)
        rows = lookup.take(places, mode="clip")
        rows[places < 0] = len(present)
        return rows

    if np.result_type(present, wanted).kind == "f":  # NumPy would round uint64 and int64.
        present = present.astype(object)
        wanted = wanted.astype(object)
    rows = present.searchsorted(wanted)
    is_absent = np.append(present, 0)[rows] != wanted
    rows[is_absent] = len(present)
    return rows


def _with_a_row_of_zeros(column: np.ndarray) -> np.ndarray:
    return np.concatenate([column, np.zeros((1, *column.shape[1:]), column.dtype)])


def _checked(image: Array) -> Array:
    if image.dtype.kind not in "biuf" or image.itemsize > 8:
        raise Declined("values that are no real numbers")
    if not (image.size and 0 < image.ndim < arrays.MAX_RANK):
        raise Declined(f"an image that is empty, or has {arrays.MAX_RANK} axes or more")
    return image


def _check_a_sample(input: Any, labels: Any, must_be_distinct: bool) -> None:
    """Decline at once if a sample shows that the table of extremes would be made in vain."""
    is_large = type(input) is np.ndarray and input.size > small.MAX_CROP_PIXELS
    if not (is_large and type(labels) is np.ndarray and labels.shape == input.shape):
        return
    sample = sampled_runs.values(_checked(input))[sampled_runs.values(labels) != 0]
    if np.isnan(sample).any():
        raise Declined("NaN among the values")
    if must_be_distinct and len(sample) >= max(2 * len(np.unique(sample)), _LEAST_SAMPLE):
        raise Declined("values that repeat so often that extremes are likely to be equal")


def _extremes(properties: tuple[str, ...], input: Any, labels: Any, index: Any) -> list[np.ndarray]:
    """Return columns of which the first is a minimum or a maximum, unless that has a NaN."""
    has_positions = any(name.startswith("arg") for name in properties)
    _check_a_sample(input, labels, has_positions and settings.wants_original_ties())
    found = _columns(properties, input, labels, index)
    if found[0].dtype.kind == "f" and np.isnan(found[0]).any():
        raise Declined("NaN among the values")
    return found


def _with_positions(kinds: tuple[str, ...], input: Any, labels: Any, index: Any) -> list[Any]:
    """Return the extremes of some kinds, "min" or "max", and then their positions."""
    positions = tuple(f"arg{kind}" for kind in kinds)
    *found, sizes = _extremes((*kinds, *positions, "size"), input, labels, index)
    extremes = found[: len(kinds)]
    firsts = found[len(kinds) :]
    is_one_group = not sizes.ndim  # For that, the originals give the first extreme too.
    if settings.wants_original_ties() and not is_one_group:
        # SciPy's sort decides among equal extremes. A label has no such tie if its first extreme
        # is also its last, which is the first in the flipped image.
        from_the_end = _columns(positions, _flipped(input), _flipped(labels), index)
        for first, last in zip(firsts, from_the_end, strict=True):
            last = np.subtract(np.shape(input), 1) - last
            has_a_tie = (first != last).any(axis=-1) & (sizes > 0)
            if has_a_tie.any():
                raise Declined("ties among equal extremes")
    return [*extremes, *map(_tuples, firsts)]


def _flipped(value: Any) -> Array:
    array = value if arrays.on_device(value) else np.asarray(value)
    return array[(slice(None, None, -1),) * array.ndim]


def _tuples(places: np.ndarray) -> list[tuple[Any, ...]] | tuple[Any, ...]:
    """Return a tuple for each row, or for one group its tuple alone."""
    if places.ndim == 1:
        return tuple(places)
    return list(zip(*places.reshape(-1, places.shape[-1]).T, strict=True))


def _divided(totals: np.ndarray, sizes: np.ndarray, image: Any) -> np.ndarray:
    """An absent label gives NaN, of which SciPy warns and CuPy does not."""
    if not arrays.on_device(image):
        return totals / sizes
    with np.errstate(invalid="ignore"):
        return totals / sizes


def _rounding_of(given: Given, statistic: Any, terms: np.ndarray) -> np.ndarray:
    """Return a bound on the rounding of a sum or mean of some terms, for each label."""
    return statistic(terms, given["labels"], given["index"]) * terms.size * np.finfo(float).eps


def _rounding_of_sums(given: Given, sums: np.ndarray) -> np.ndarray:
    return _rounding_of(given, sum_labels, np.abs(given.image, dtype=float))


def _rounding_of_means(given: Given, means: np.ndarray) -> np.ndarray:
    return _rounding_of(given, mean, np.abs(given.image, dtype=float))


def _rounding_of_variances(given: Given, variances: np.ndarray) -> np.ndarray:
    return _rounding_of(given, mean, np.square(given.image, dtype=float))


def _rounding_of_deviations(given: Given, deviations: np.ndarray) -> np.ndarray:
    return np.sqrt(np.square(deviations) + _rounding_of_variances(given, deviations)) - deviations


def _rounding_of_centres(given: Given, centres: np.ndarray) -> np.ndarray:
    sums = sum_labels(given.image, given["labels"], given["index"])
    shares = _rounding_of_sums(given, sums) / np.abs(sums)
    return shares[:, None] * (max(given.image.shape) + np.abs(centres))


def _has_labels_at_the_end(given: Given) -> bool:
    """SciPy adds 2 to the greatest label, in the labels' dtype."""
    labels = given["labels"]
    if not isinstance(labels, np.ndarray) or labels.dtype.kind not in "iu":
        return False
    greatest = np.iinfo(labels.dtype).max
    return greatest <= labels.size + 2 and labels.max() >= greatest - 1


def _has_long_unsigned_labels(given: Given) -> bool:
    labels = given["labels"]
    is_unsigned = isinstance(labels, np.ndarray) and labels.dtype.kind == "u"
    return is_unsigned and conditions.are_long_integers(labels)


_BY_INDEX = differences.SCIPY.but(least_pixels=4096, layout=None).also(
    conditions.BYTE_ORDER,
    Difference(
        "labels of uint64 that a double cannot hold",
        theirs="Looked up through doubles, so it may miss or confuse them",
        ours="Exact",
        example="maximum(np.array([5, 7]), np.uint64([2**60, 2**60 + 1]), [2**60 + 1])",
        applies=_has_long_unsigned_labels,
    ),
)
_SUMMED = _BY_INDEX.also(
    Difference(
        "sums over values that are not finite, or whose squares overflow",
        theirs="NaN or an infinity, as the order of its steps has it",
        ours="May be the other, or finite",
        example="variance(np.full(3, 1e308), np.ones(3, int), [1])",
        applies=lambda given: not conditions.is_moderate(given.image),
    )
)
_OF_EXTREMES = _BY_INDEX.also(
    Difference(
        "extremes with a label that is the dtype's greatest value",
        theirs="`IndexError`",
        ours="They are labels like any other",
        example="minimum(np.arange(300), np.arange(300).astype(np.uint8), [1])",
        applies=_has_labels_at_the_end,
    ),
    differences.ODD_TRUE,
)
_OF_POSITIONS = _OF_EXTREMES.also(
    Difference(
        "the position of one of several equal extremes",
        theirs="Depends on the order of its sort",
        ours="The first in C order",
        example="maximum_position(np.ones(3), np.ones(3, int), [1])",
        applies=None,
    )
)


_OF_BOXES = differences.SCIPY.but(least_pixels=4096, layout=None).also(
    Condition(
        "so many labels that making their slices takes most of the time",
        lambda given: crops.has_many_labels(given.image, _PIXELS_PER_BOX),
    ),
    Condition(
        "labels in short runs, for which gpumorph is no quicker",
        lambda given: crops.has_short_runs(given.image),
    ),
)


@_OF_BOXES
@_or_scipy
@where_it_lives()
def find_objects(input: Any, max_label: int = 0) -> list[tuple[slice, ...] | None]:
    """Give each label from 1 its box or None, as ``scipy.ndimage.find_objects``.

    Examples
    --------
    >>> ndimage.find_objects([0, 2, 2])
    [None, (slice(1, 3, None),)]
    """
    is_plain = type(input) is np.ndarray and max_label < 1
    if is_plain and (of_a_crop := crops.boxes(input)) is not None:
        return of_a_crop
    is_on_device = arrays.on_device(input)
    labels = _checked(input if is_on_device else np.asarray(input))
    if labels.dtype.kind not in ("biu" if is_on_device else "iu"):
        raise Declined("labels that are no integers")
    if not conditions.is_integer(max_label):
        raise Declined("a max_label that is no integer")
    table = _table(labels, None, ("box",), False)
    names = table["label"].tolist()
    boxes = crops.as_slices(table["box"])
    length = int(max_label) if max_label >= 1 else int(max(names, default=0))
    found: list[crops.Box | None] = [None] * length
    for name, box in zip(names, boxes, strict=True):
        if 0 < name <= len(found):
            found[name - 1] = box
    return found


@_SUMMED.but(allowance=_rounding_of_sums)
@_or_scipy
@where_it_lives(for_cupy=uploaded)
def sum_labels(input: Any, labels: Any = None, index: Any = None) -> Any:
    """Sum the values of each label, as ``scipy.ndimage.sum_labels``.

    Examples
    --------
    >>> ndimage.sum_labels([1, 2, 3], [1, 1, 2], [1, 2])
    array([3., 3.])
    """
    if arrays.on_device(input) and device_tables.is_one_group(labels, index):
        return device_tables.sum_of_the_group(_checked(input), labels, index)
    [sums] = _columns(("sum",), input, labels, index)
    return sums.astype(float)


@_SUMMED.but(allowance=_rounding_of_sums)
def sum(input: Any, labels: Any = None, index: Any = None) -> Any:
    """Another name of `sum_labels`.

    Examples
    --------
    >>> ndimage.sum([1, 2, 3], [1, 1, 2], [2])
    array([3.])
    """
    return sum_labels(input, labels, index)


@_SUMMED.but(allowance=_rounding_of_means)
@_or_scipy
@where_it_lives(for_cupy=uploaded)
def mean(input: Any, labels: Any = None, index: Any = None) -> Any:
    """Take the mean of each label, as ``scipy.ndimage.mean``.

    Examples
    --------
    >>> ndimage.mean([1, 2, 3], [1, 1, 2], [1, 2])
    array([1.5, 3. ])
    """
    sums, sizes = _columns(("sum", "size"), input, labels, index)
    return _divided(sums, sizes, input)


@_SUMMED.but(allowance=_rounding_of_variances)
@_or_scipy
@where_it_lives(for_cupy=uploaded)
def variance(input: Any, labels: Any = None, index: Any = None) -> Any:
    """Take the variance of each label, as ``scipy.ndimage.variance``.

    Examples
    --------
    >>> ndimage.variance([1, 2, 3], [1, 1, 2], [1, 2])
    array([0.25, 0.  ])
    """
    squares, sizes = _columns(("squares", "size"), input, labels, index)
    return _divided(np.maximum(squares, 0), sizes, input)


@_SUMMED.but(allowance=_rounding_of_deviations)
def standard_deviation(input: Any, labels: Any = None, index: Any = None) -> Any:
    """Take the standard deviation of each label, as ``scipy.ndimage.standard_deviation``.

    Examples
    --------
    >>> ndimage.standard_deviation([1, 2, 3], [1, 1, 2], [1, 2])
    array([0.5, 0. ])
    """
    variances = variance(input, labels, index)
    if not arrays.on_device(variances):
        return np.sqrt(variances)
    with arrays.namespace_at(variances) as xp:
        return xp.sqrt(variances)


@_OF_EXTREMES
@_or_scipy
@where_it_lives(for_cupy=uploaded)
def minimum(input: Any, labels: Any = None, index: Any = None) -> Any:
    """Take the least value of each label, as ``scipy.ndimage.minimum``.

    Examples
    --------
    >>> ndimage.minimum([1, 2, 3], [1, 1, 2], [1, 2])
    array([1, 3])
    """
    return _extremes(("min",), input, labels, index)[0]


@_OF_EXTREMES
@_or_scipy
@where_it_lives(for_cupy=uploaded)
def maximum(input: Any, labels: Any = None, index: Any = None) -> Any:
    """Take the greatest value of each label, as ``scipy.ndimage.maximum``.

    Examples
    --------
    >>> ndimage.maximum([1, 2, 3], [1, 1, 2], [1, 2])
    array([2, 3])
    """
    return _extremes(("max",), input, labels, index)[0]


@_OF_POSITIONS
@_or_scipy
@where_it_lives()
def minimum_position(input: Any, labels: Any = None, index: Any = None) -> Any:
    """Find the first least value of each label, as ``scipy.ndimage.minimum_position``.

    Examples
    --------
    >>> np.ravel(ndimage.minimum_position([1, 2, 3], [1, 1, 2], [1, 2]))
    array([0, 2])
    """
    return _with_positions(("min",), input, labels, index)[1]


@_OF_POSITIONS
@_or_scipy
@where_it_lives()
def maximum_position(input: Any, labels: Any = None, index: Any = None) -> Any:
    """Find the first greatest value of each label, as ``scipy.ndimage.maximum_position``.

    Examples
    --------
    >>> np.ravel(ndimage.maximum_position([1, 2, 3], [1, 1, 2], [1, 2]))
    array([1, 2])
    """
    return _with_positions(("max",), input, labels, index)[1]


@_OF_POSITIONS
@_or_scipy
@where_it_lives(for_cupy=device_tables.extrema_for_cupy)
def extrema(input: Any, labels: Any = None, index: Any = None) -> Any:
    """Give each label's minimum, maximum and their positions, as ``scipy.ndimage.extrema``.

    Examples
    --------
    >>> ndimage.extrema([1, 2, 3], [1, 1, 2], [1, 2])[:2]
    (array([1, 3]), array([2, 3]))
    """
    return tuple(_with_positions(("min", "max"), input, labels, index))


@_SUMMED.but(observe=lambda given, centres: np.array(centres), allowance=_rounding_of_centres)
@_or_scipy
@where_it_lives(for_cupy=device_tables.centres_for_cupy)
def center_of_mass(input: Any, labels: Any = None, index: Any = None) -> Any:
    """Find each label's centre, weighted by the values, as ``scipy.ndimage.center_of_mass``.

    Examples
    --------
    >>> np.ravel(ndimage.center_of_mass([1, 3, 3], [1, 1, 2], [1, 2]))
    array([0.75, 2.  ])
    """
    if np.ndim(index) > 1:
        raise Declined("an index of several axes")
    centres, sizes = _columns(("weighted_centroid", "size"), input, labels, index)
    # An absent label is divided by 0, which gives NaN as in SciPy.
    return _tuples(_divided(centres, sizes[..., None] > 0, input))
