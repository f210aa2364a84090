"""Tables of sums for labels, which parts of an image can be merged in, and what follows from them.

Each column has a row for each label, and is a NumPy array. Positions count pixels.

    label, size      always
    low, high        the first index and the last, along each axis
    centre, scatter  the mean position, and the sums of products of the offsets from it
    perimeter
    sum              this and the rest have the channels second
    level, squares   the mean, and the sum of the squared differences from it
    moment           the sums of value times position
    min, max         NaN if any pixel is
    argmin, argmax   positions

Only "runs" has other rows: each has a label, its row, and its first and last column.
"""

from collections.abc import Sequence

import numpy as np

from gpumorph.backend.shared.hulls import convex_sizes
from gpumorph.planning.measure.step import OF_VALUES, Measure

Table = dict[str, np.ndarray]

_REDUCED = {"low": np.minimum, "high": np.maximum, "min": np.minimum, "max": np.maximum}
_REDUCED |= dict.fromkeys(("size", "perimeter", "sum", "moment"), np.add)  # type: ignore[arg-type]

# What a pixel on an object's rim adds to its perimeter, by twice the number of others on the rim
# that share a side with it, and ten times those that share a corner.
RIM_LENGTHS = np.zeros(49)
RIM_LENGTHS[[4, 6, 14, 16, 24, 26]], RIM_LENGTHS[[20, 32]] = 1, np.sqrt(2)
RIM_LENGTHS[[12, 22]] = (1 + np.sqrt(2)) / 2


def sum_dtype(dtype: np.dtype) -> np.dtype:
    return np.dtype(np.int64 if dtype.kind != "f" and dtype.itemsize < 8 else np.float64)


@np.errstate(all="ignore")
def merged(parts: Sequence[Table]) -> Table:
    """Return one row for each label, ascending. Means and spreads merge by Chan's formula."""
    table = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    runs = {"runs": table.pop("runs")} if "runs" in table else {}
    order = np.argsort(table["label"], kind="stable")
    table = {name: column.take(order, axis=0) for name, column in table.items()}
    is_first = np.append(True, table["label"][1:] != table["label"][:-1])[: len(order)]
    if is_first.all():
        return table | runs
    starts = np.flatnonzero(is_first)
    rows = np.cumsum(is_first) - 1
    found = {"label": table["label"][starts]}
    found |= {n: _REDUCED[n].reduceat(table[n], starts) for n in table if n in _REDUCED}
    sizes = table["size"][:, None]
    for mean, spread in (("centre", "scatter"), ("level", "squares")):
        if mean in table:
            offsets = table[mean] - table[mean][starts][rows]
            shift = np.add.reduceat(sizes * offsets, starts) / found["size"][:, None]
            found[mean], offsets = table[mean][starts] + shift, offsets - shift[rows]
        if spread in table:
            weighted = sizes * offsets
            more = weighted * offsets if mean == "level" else weighted[:, None] * offsets[..., None]
            found[spread] = np.add.reduceat(table[spread] + more, starts)
    for name in {"argmin", "argmax"} & table.keys():
        own = table[name[3:]]
        extreme = found[name[3:]][rows]
        is_in = (own == extreme) | (own != own)
        found[name] = table[name][starts]
        for axis in range(found[name].shape[-1]):  # the first in C order
            places = np.where(is_in, table[name][..., axis], np.iinfo(np.int64).max)
            found[name][..., axis] = np.minimum.reduceat(places, starts)
            is_in &= places == found[name][rows, :, axis]
    return found | runs


def moved(table: Table, corner: Sequence[int]) -> Table:
    """Return the table of a part of an image in the positions of the whole."""
    places = {"low", "high", "centre", "argmin", "argmax"} & table.keys()
    found = table | {name: table[name] + corner for name in places}
    if "moment" in table:
        with np.errstate(all="ignore"):
            found["moment"] = table["moment"] + table["sum"][..., None] * np.array(corner, float)
    if "runs" in table:
        found["runs"] = table["runs"] + (0, corner[0], corner[1], corner[1])
    return found


def finished(step: Measure, table: Table, has_channels: bool) -> Table:
    """Return the properties."""
    found = {"label": table["label"]}
    for name in step.properties:
        column = table[name] if name in table else _derived(name, table, step.sampling)
        found[name] = column if has_channels or name not in OF_VALUES else column[:, 0]
    return found


def _derived(name: str, table: Table, sampling: tuple[float, ...]) -> np.ndarray:
    sizes = table["size"][:, None]
    if name == "box":
        return np.stack([table["low"], table["high"] + 1], axis=1)
    if name == "centroid":
        return table["centre"] * sampling
    if name == "covariance":
        return table["scatter"] / sizes[..., None] * np.outer(sampling, sampling)
    if name == "convex_size":
        labels = table["runs"][:, 0].astype(table["label"].dtype)
        rows = np.searchsorted(table["label"], labels)
        return convex_sizes(rows, *table["runs"][:, 1:].T).astype(float)
    if name == "mean":
        return table["sum"] / sizes
    with np.errstate(all="ignore"):
        if name == "std":
            return np.sqrt(np.maximum(table["squares"], 0) / sizes)
        return table["moment"] / table["sum"][..., None] * sampling
