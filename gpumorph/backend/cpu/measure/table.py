"""Measuring by runs, which vectors find and whose moments have closed forms.

A thread lists some thousands of runs at a time, and gives their labels rows by hashing. The tables
of those lists are then merged.
"""

from collections.abc import Iterator

import numpy as np

from gpumorph.backend.cpu import threads, transpose
from gpumorph.backend.cpu.kernel import Kernel
from gpumorph.backend.cpu.kernels.constants import LABEL, LENGTH, RUN, START
from gpumorph.backend.cpu.native.declaration import ReadOnly
from gpumorph.backend.shared import tables
from gpumorph.planning.measure.step import Measure
from gpumorph.planning.slabs import longer_rows

_MOST_RUNS = 2**16
_ORDERED = {"argmin", "argmax", "runs", "perimeter"}  # These depend on the order of the axes.

_LONG = np.dtype(np.int64)
_REAL = np.dtype(float)
_RUNS = ReadOnly(_LONG)
_FIND = Kernel("measure.table.find_runs", "in", _LONG, int, int, int, int)
_SHAPES = Kernel("measure.table.shapes", _LONG, _RUNS, _LONG, _LONG, _REAL, int, widths=(8,))
_PERIMETERS = Kernel("measure.table.perimeters", _RUNS, "in", int, int, ReadOnly(_REAL), _REAL)
_VALUES = {
    dtype: Kernel(
        "measure.table.values",
        _RUNS,
        _RUNS,
        ReadOnly(dtype),
        int,
        tables.sum_dtype(dtype),
        dtype,
        _LONG,
        _REAL,
        _LONG,
        int,
        widths=(8,),
        usual=(8,) * (dtype.name in ("uint8", "uint16", "float32", "float64")),
        variant=f"_{dtype}",
    )
    for dtype in map(np.dtype, "u1 i1 u2 i2 u4 i4 u8 i8 f4 f8".split())  # noqa: SIM905
}


def table(
    step: Measure, labels: np.ndarray, image: np.ndarray | None, rims: np.ndarray | None = None
) -> tables.Table:
    """`rims` is the labels with two more pixels all round, if those are not the outside."""
    if (order := longer_rows(labels.shape)) and not step.sums & _ORDERED:
        return _transposed(step, labels, image, order)
    if labels.dtype.kind == "b":  # Any byte but 0 is true.
        labels = labels.view(np.uint8) != 0
        rims = None if rims is None else rims.view(np.uint8) != 0
    values = image
    if image is not None and image.dtype.kind == "b":
        values = np.minimum(image.view(np.uint8), 1)
    elif image is not None and image.dtype == np.float16:
        values = image.astype(np.float32)

    def of_a_share(share: range) -> list[tables.Table]:
        lists = each_list(labels, share, step.zeros)
        return [_of_runs(step, runs, labels, values, rims) for runs in lists]

    shares = threads.shares(labels.size, 8 * labels.size)
    parts = [part for some in threads.each(of_a_share, shares) for part in some]
    found = parts[0] if len(parts) == 1 else tables.merged(parts)
    if image is not None and values is not image:
        found |= {name: found[name].astype(image.dtype) for name in ("min", "max") if name in found}
    return found


def _transposed(
    step: Measure, labels: np.ndarray, image: np.ndarray | None, order: tuple[int, ...]
) -> tables.Table:
    values = None if image is None else transpose.contiguous(image.transpose(*order, -1))
    found = table(step, transpose.contiguous(labels.transpose(order)), values)
    back = np.argsort(order)
    found |= {
        n: found[n][..., back] for n in ("low", "high", "centre", "scatter", "moment") if n in found
    }
    return found | ({"scatter": found["scatter"][:, back]} if "scatter" in found else {})


def each_list(labels: np.ndarray, share: range, zeros: bool) -> Iterator[np.ndarray]:
    """Yield lists of the runs in some flat indices. Each takes the memory of the last."""
    runs = np.empty((min(len(share), _MOST_RUNS), RUN), _LONG)
    start = share.start
    while start < share.stop:
        threads.check_interrupt()
        count, start = _FIND.compiled(labels.itemsize)(
            labels, runs, labels.shape[-1], start, share.stop, zeros
        )
        yield runs[:count]


def _of_runs(
    step: Measure,
    runs: np.ndarray,
    labels: np.ndarray,
    image: np.ndarray | None,
    rims: np.ndarray | None,
) -> tables.Table:
    rank = labels.ndim
    shape = np.array(labels.shape)
    wanted = step.sums
    hashed = np.zeros((2 << len(runs).bit_length()) + 2 * rank, _LONG)
    whole = np.empty((len(runs), 2 + 3 * rank), _LONG)
    real = np.empty((len(runs), rank + rank**2))
    count = _SHAPES.compiled(8)(runs, shape, hashed, whole, real, 1 + ("scatter" in wanted))
    names = whole[:count, 0].astype(labels.dtype)
    order = names.argsort()
    whole = whole.take(order, axis=0)
    found = {"label": names.take(order), "size": whole[:, 1]}
    if "low" in wanted:
        found["low"], found["high"] = whole[:, 2 : 2 + rank], whole[:, 2 + rank : 2 + 2 * rank]
    if "centre" in wanted:
        real = real.take(order, axis=0)
        found["centre"] = real[:, :rank]
    if "scatter" in wanted:
        found["scatter"] = real[:, rank:].reshape(count, rank, rank)
    if "perimeter" in wanted:
        sums = np.zeros(count)
        (around, margin) = (labels, 0) if rims is None else (rims, 2)
        perimeters = _PERIMETERS.compiled(labels.itemsize)
        perimeters(runs, around, shape[1], margin, tables.RIM_LENGTHS, sums)
        found["perimeter"] = sums.take(order)
    if "runs" in wanted:
        y, x = np.divmod(runs[:, START], shape[1])
        found["runs"] = np.column_stack([runs[:, LABEL], y, x, x + runs[:, LENGTH] - 1])
    if image is not None:
        found |= _of_values(wanted, runs, shape, image, order, found["size"])
    return found


def _of_values(
    wanted: frozenset[str],
    runs: np.ndarray,
    shape: np.ndarray,
    image: np.ndarray,
    order: np.ndarray,
    sizes: np.ndarray,
) -> tables.Table:
    cells = (len(order), image.shape[-1])
    is_plain = not ("level" in wanted or "moment" in wanted)
    sums = np.empty(cells, tables.sum_dtype(image.dtype))
    ends = np.empty((*cells, 2), image.dtype)
    places = np.empty((*cells, 2), _LONG)
    real = np.empty((*cells, 3 + len(shape)))
    _VALUES[image.dtype].compiled(8)(
        runs, shape, image, cells[1], sums, ends, places, real, shape.copy(), is_plain
    )
    found = {"sum": sums.take(order, axis=0)} if "sum" in wanted else {}
    for side, name in enumerate(("min", "max")):
        if name in wanted:
            found[name] = ends[order, :, side]
        if f"arg{name}" in wanted:
            found[f"arg{name}"] = np.stack(np.unravel_index(places[order, :, side], shape), axis=-1)
    if "level" in wanted:
        first, gaps, squares = real[order, :, :3].transpose(2, 0, 1)
        with np.errstate(all="ignore"):
            found["level"] = first + gaps / sizes[:, None]
            found["squares"] = squares - gaps**2 / sizes[:, None]
    if "moment" in wanted:
        found["moment"] = real[order, :, 3:]
    return found
