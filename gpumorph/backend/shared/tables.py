"""Tables of sums for labels, which parts of an image can be merged in, and what follows from them.

Each column has a row for each label, and is a NumPy array. Positions count pixels. In a batch,
each frame has a row for each of its labels, and positions lie within the frame.

    label, size      always there
    frame            only in a batch: the number of the row's frame, in C order
    low, high        the first index and the last, along each axis
    centre, scatter  the mean position, and the sums of products of the offsets from it
    perimeter
    exits            for each of `crofton.directions`, the pixels whose next has another label

The columns that are made of the image's values have the channels as their second axis:

    sum
    level, squares   the mean, and the sum of the squared differences from it
    moment           the sums of value times position
    min, max         NaN if any pixel is
    argmin, argmax   positions

Only "runs" has other rows, one for each run: its frame and its label, its row, and its first and
last column.
"""

import math
from collections.abc import Sequence

import numpy as np

from gpumorph.backend.shared import crofton
from gpumorph.backend.shared.hulls import convex_sizes
from gpumorph.planning.measure.step import OF_VALUES, Measure

Table = dict[str, np.ndarray]

# The columns that merge by a plain reduction.
_REDUCED: dict[str, np.ufunc] = {
    "low": np.minimum,
    "high": np.maximum,
    "min": np.minimum,
    "max": np.maximum,
    "size": np.add,
    "perimeter": np.add,
    "exits": np.add,
    "sum": np.add,
    "moment": np.add,
}

# What a pixel on an object's rim adds to its perimeter. The index counts the object's other rim
# pixels: 2 for each that shares a side with the pixel, and 10 for each that shares only a corner.
RIM_LENGTHS = np.zeros(49)
RIM_LENGTHS[[4, 6, 14, 16, 24, 26]] = 1
RIM_LENGTHS[[20, 32]] = np.sqrt(2)
RIM_LENGTHS[[12, 22]] = (1 + np.sqrt(2)) / 2

# An eigenvalue of a covariance below this share of the largest cannot be told from rounding.
_LEAST_SHARE_OF_VARIANCE = 1e-13


def sum_dtype(dtype: np.dtype) -> np.dtype:
    """Return the dtype in which pixels are summed. Sums of 64-bit integers might overflow int64."""
    return np.dtype(np.int64 if dtype.kind != "f" and dtype.itemsize < 8 else np.float64)


def positions_of(indices: np.ndarray, shape: Sequence[int]) -> np.ndarray:
    """Return the positions of flat indices within frames of this shape, along a new last axis."""
    # Some versions of NumPy unravel a column of over 8,192 indices wrongly, but never a flat array.
    positions = np.unravel_index(indices.reshape(-1) % math.prod(shape), shape)
    return np.stack(positions, axis=-1).reshape(*indices.shape, len(shape))


@np.errstate(all="ignore")
def merged(parts: Sequence[Table]) -> Table:
    """Return one row for each frame and label, ascending. Spreads merge by Chan's formula."""
    table = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    runs = {"runs": table.pop("runs")} if "runs" in table else {}

    keys = [name for name in ("label", "frame") if name in table]
    order = np.lexsort([table[name] for name in keys])
    table = {name: column.take(order, axis=0) for name, column in table.items()}
    is_first = np.ones(len(order), bool)
    is_first[1:] = np.logical_or.reduce([table[name][1:] != table[name][:-1] for name in keys])
    if is_first.all():
        return table | runs

    starts = np.flatnonzero(is_first)  # for each label, its first row of `table`
    rows = np.cumsum(is_first) - 1  # for each row of `table`, its label's row of `found`
    found: Table = {name: table[name][starts] for name in keys}
    for name, column in table.items():
        if name in _REDUCED:
            found[name] = _REDUCED[name].reduceat(column, starts)

    sizes = table["size"][:, None]
    for mean, spread in (("centre", "scatter"), ("level", "squares")):
        if mean not in table:
            continue
        # Offsets from the first part's mean are small, and so keep their precision.
        first_means = table[mean][starts]
        offsets = table[mean] - first_means[rows]
        shift = np.add.reduceat(sizes * offsets, starts) / found["size"][:, None]
        found[mean] = first_means + shift
        if spread in table:
            # Each part adds its own spread, and the spread of its mean about the merged mean.
            offsets = offsets - shift[rows]
            weighted = sizes * offsets
            if spread == "scatter":
                between_parts = weighted[:, None] * offsets[..., None]
            else:
                between_parts = weighted * offsets
            found[spread] = np.add.reduceat(table[spread] + between_parts, starts)

    for position, extreme in (("argmin", "min"), ("argmax", "max")):
        if position in table:
            own = table[extreme]
            has_extreme = (own == found[extreme][rows]) | (own != own)  # A NaN is always extreme.
            found[position] = _earliest(table[position], has_extreme, starts, rows)
    return found | runs


def _earliest(
    positions: np.ndarray, is_candidate: np.ndarray, starts: np.ndarray, rows: np.ndarray
) -> np.ndarray:
    """Return, for each label and channel, the candidate position that comes first in C order.

    `starts` and `rows` are as in `merged`. `is_candidate` is overwritten.
    """
    earliest = positions[starts]
    for axis in range(positions.shape[-1]):
        indices = np.where(is_candidate, positions[..., axis], np.iinfo(np.int64).max)
        earliest[..., axis] = np.minimum.reduceat(indices, starts)
        is_candidate &= indices == earliest[rows, :, axis]
    return earliest


def moved(table: Table, corner: Sequence[int]) -> Table:
    """Return the table of a part of an image in the positions of the whole."""
    places = {"low", "high", "centre", "argmin", "argmax"} & table.keys()
    found = table | {name: table[name] + corner for name in places}
    if "moment" in table:
        with np.errstate(all="ignore"):
            found["moment"] = table["moment"] + table["sum"][..., None] * np.array(corner, float)
    if "runs" in table:
        found["runs"] = table["runs"] + (0, 0, corner[0], corner[1], corner[1])
    return found


def renumbered(table: Table, frames: np.ndarray) -> Table:
    """Return the table of a part of a batch, given the numbers of its frames in the whole."""
    found = table | {"frame": frames[table["frame"]]}
    if "runs" in table:
        found["runs"] = np.column_stack([frames[table["runs"][:, 0]], table["runs"][:, 1:]])
    return found


def finished(step: Measure, table: Table, has_channels: bool) -> Table:
    """Return the step's properties from a merged table of sums."""
    found = {}
    for name in ("label", *step.properties):
        column = table[name] if name in table else _derived(name, table, step.sampling)
        if name in OF_VALUES and not has_channels:
            column = column[:, 0]
        # A column may be a view of a kernel's rows, which JAX could not take.
        found[name] = np.ascontiguousarray(column)
    return found


def _derived(name: str, table: Table, sampling: tuple[float, ...]) -> np.ndarray:
    """Return a property that is not itself a column of the table."""
    sizes = table["size"][:, None]
    if name == "box":
        return np.stack([table["low"], table["high"] + 1], axis=1)
    if name == "centroid":
        return table["centre"] * sampling
    if name == "covariance":
        return table["scatter"] / sizes[..., None] * np.outer(sampling, sampling)
    if name == "axis_lengths":
        return _axis_lengths(_derived("covariance", table, sampling))
    if name == "convex_size":
        frames, labels, rows, firsts, lasts = table["runs"].T
        owners = _rows_of(table, frames, labels.astype(table["label"].dtype))
        return convex_sizes(owners, rows, firsts, lasts).astype(float)
    if name == "mean":
        return table["sum"] / sizes
    with np.errstate(all="ignore"):
        if name == "volume":
            return table["size"] * float(math.prod(sampling))
        if name == "surface":
            return crofton.surfaces(table["exits"], sampling)
        if name == "std":
            return np.sqrt(np.maximum(table["squares"], 0) / sizes)
        # The only other property is "weighted_centroid".
        return table["moment"] / table["sum"][..., None] * sampling


def _rows_of(table: Table, frames: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """Return the rows that some labels of some frames have in a merged table."""
    if "frame" not in table:
        return np.searchsorted(table["label"], labels)
    # A frame and a label may not fit one integer together, but a frame and the label's rank do.
    distinct, ranks = np.unique(table["label"], return_inverse=True)
    wanted = frames * len(distinct) + np.searchsorted(distinct, labels)
    return np.searchsorted(table["frame"] * len(distinct) + ranks, wanted)


def _axis_lengths(covariances: np.ndarray) -> np.ndarray:
    """Return the full axes of the solid ellipsoids with these covariances, the longest first."""
    variances = _eigenvalues(covariances)
    # A root would magnify the rounding, and give a flat object another thickness on each backend.
    is_flat = variances < _LEAST_SHARE_OF_VARIANCE * variances[:, :1]
    variances = np.where(is_flat, 0, variances)

    # Along a half axis of length a, a solid ellipsoid has the variance a**2 / (rank + 2).
    rank = covariances.shape[-1]
    return 2 * np.sqrt((rank + 2) * variances)


def _eigenvalues(covariances: np.ndarray) -> np.ndarray:
    """Return the eigenvalues of each matrix, descending."""
    if covariances.shape[-1] != 2:
        return np.linalg.eigvalsh(covariances)[:, ::-1]

    # In a plane, LAPACK would take a fifth as long as the measuring.
    down = covariances[:, 0, 0]
    across = covariances[:, 1, 1]
    mixed = covariances[:, 0, 1]
    major = (down + across) / 2 + np.hypot((down - across) / 2, mixed)
    # The determinant over the major keeps the digits of a small minor, and here cannot overflow.
    divisor = np.where(major > 0, major, 1)
    minor = down / divisor * across - mixed / divisor * mixed
    return np.column_stack([major, np.minimum(minor, major)])
