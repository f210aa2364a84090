"""Measuring pixel by pixel, for labels whose runs are too short or too scattered to be listed.

There is one table for the whole image, so nothing is merged. One thread fills it, since a table
for each thread might outgrow the image.
"""

import functools
from collections.abc import Callable, Iterator

import numpy as np

from gpumorph.backend.cpu.kernel import Kernel
from gpumorph.backend.cpu.kernels.measure.constants import (
    DIFFERENCES,
    FIRST_VALUE,
    MOMENTS,
    SQUARED_DIFFERENCES,
    UNSEEN,
)
from gpumorph.backend.cpu.measure.numbering import BLOCK, Numbering, blocks
from gpumorph.backend.cpu.native.declaration import ReadOnly
from gpumorph.backend.shared import tables
from gpumorph.integers import ceil_div
from gpumorph.planning.measure.step import Measure

_LONG = np.dtype(np.int64)
_UNSIGNED = np.dtype(np.uint64)
_REAL = np.dtype(float)
_LONGS = ReadOnly(_LONG)
_REALS = ReadOnly(_REAL)
_WIDEST = {"i": _LONG, "u": _UNSIGNED, "f": _REAL}  # by the kind of the image's dtype

_ADD = {
    dtype: Kernel(
        "measure.pixels.add",
        _LONGS,  # the rows
        ReadOnly(dtype),  # the values
        dtype,  # their sums
        widths=(8,),
        variant=f"_{dtype}",
    )
    for dtype in (_LONG, _REAL)
}
_ADD_PRODUCTS = Kernel(
    "measure.pixels.add_products",
    _LONGS,  # the rows
    _REALS,  # the left factors
    _REALS,  # the right factors
    _REAL,  # the sums of their products
    widths=(8,),
)
_SPREAD = Kernel(
    "measure.pixels.spread",
    _LONGS,  # the rows
    _REALS,  # the values
    _REAL,  # the sums that give the spread
    widths=(8,),
)
_EXTREMES = {
    dtype: Kernel(
        "measure.pixels.extremes",
        _LONGS,  # the rows
        ReadOnly(dtype),  # the values
        dtype,  # the extremes
        _LONG,  # their flat indices
        int,  # the flat index of the first pixel
        int,  # whether the extremes are maxima
        widths=(8,),
        variant=f"_{dtype}",
    )
    for dtype in _WIDEST.values()
}
_LOCATE = Kernel(
    "measure.pixels.locate",
    _LONGS,  # the shape of the labels
    int,  # the flat index of the first pixel
    _LONG,  # the positions
    widths=(8,),
)
_BOUNDS = Kernel(
    "measure.pixels.bounds",
    _LONGS,  # the rows
    _LONGS,  # the positions
    _LONG,  # the lowest indices
    _LONG,  # the highest indices
    widths=(8,),
)


class _Pixels:
    """The pixels of an image, which are read in blocks. Positions lie within frames of `shape`."""

    def __init__(
        self,
        numbering: Numbering,
        labels: np.ndarray,
        image: np.ndarray | None,
        shape: tuple[int, ...],
    ) -> None:
        self.count = len(numbering.names)  # of the table's rows
        self.sizes = numbering.sizes[:, None]
        self.shape = np.array(shape)
        self.rank = len(shape)
        self.channels = 1 if image is None else image.shape[-1]
        self._numbering = numbering
        self._labels = labels.reshape(-1)
        self._image = None if image is None else image.reshape(labels.size, self.channels)

    def __iter__(self) -> Iterator[tuple[slice, np.ndarray]]:
        """Yield each block of flat indices, and the rows of its pixels."""
        for block in blocks(len(self._labels), ceil_div(BLOCK, max(self.channels, 1))):
            yield block, self._numbering.rows(self._labels[block])

    @property
    def dtype(self) -> np.dtype:
        assert self._image is not None
        return self._image.dtype

    def values(self, block: slice, dtype: np.dtype) -> np.ndarray:
        assert self._image is not None
        return self._image[block].astype(dtype, copy=False)

    def positions(self, block: slice) -> np.ndarray:
        positions = np.empty((len(self._labels[block]), self.rank), _LONG)
        _LOCATE.compiled(8)(self.shape, block.start, positions)
        return positions


def _boxes(pixels: _Pixels) -> tables.Table:
    low = np.full((pixels.count, pixels.rank), np.iinfo(_LONG).max)
    high = np.zeros_like(low)
    for block, rows in pixels:
        _BOUNDS.compiled(8)(rows, pixels.positions(block), low, high)
    return {"low": low, "high": high}


def _centres(pixels: _Pixels) -> tables.Table:
    sums = np.zeros((pixels.count, pixels.rank), _LONG)
    for block, rows in pixels:
        _ADD[_LONG].compiled(8)(rows, pixels.positions(block), sums)
    return {"centre": sums / pixels.sizes}


def _scatters(pixels: _Pixels) -> tables.Table:
    centres = _centres(pixels)["centre"]
    scatters = np.zeros((pixels.count, pixels.rank, pixels.rank))
    for block, rows in pixels:
        offsets = pixels.positions(block) - centres.take(rows, axis=0)
        _ADD_PRODUCTS.compiled(8)(rows, offsets, offsets, scatters)
    return {"centre": centres, "scatter": scatters}


def _sums(pixels: _Pixels) -> tables.Table:
    dtype = tables.sum_dtype(pixels.dtype)
    sums = np.zeros((pixels.count, pixels.channels), dtype)
    for block, rows in pixels:
        _ADD[dtype].compiled(8)(rows, pixels.values(block, dtype), sums)
    return {"sum": sums}


def _spreads(pixels: _Pixels) -> tables.Table:
    sums = np.zeros((pixels.count, pixels.channels, MOMENTS))
    sums[..., FIRST_VALUE] = np.nan
    for block, rows in pixels:
        _SPREAD.compiled(8)(rows, pixels.values(block, _REAL), sums)
    return level_and_squares(sums, pixels.sizes)


@np.errstate(all="ignore")
def level_and_squares(sums: np.ndarray, sizes: np.ndarray) -> tables.Table:
    """Return the means and the squares about them, from the sums about each first value."""
    differences = sums[..., DIFFERENCES]
    return {
        "level": sums[..., FIRST_VALUE] + differences / sizes,
        "squares": sums[..., SQUARED_DIFFERENCES] - differences**2 / sizes,
    }


def _moments(pixels: _Pixels) -> tables.Table:
    moments = np.zeros((pixels.count, pixels.channels, pixels.rank))
    for block, rows in pixels:
        positions = pixels.positions(block).astype(_REAL)
        _ADD_PRODUCTS.compiled(8)(rows, pixels.values(block, _REAL), positions, moments)
    return {"moment": moments}


def _extremes(name: str, has_positions: bool, pixels: _Pixels) -> tables.Table:
    dtype = _WIDEST[pixels.dtype.kind]
    best = np.zeros((pixels.count, pixels.channels), dtype)
    indices = np.full(best.shape, UNSEEN)
    for block, rows in pixels:
        values = pixels.values(block, dtype)
        _EXTREMES[dtype].compiled(8)(rows, values, best, indices, block.start, name == "max")

    found = {name: best.astype(pixels.dtype, copy=False)}
    if has_positions:
        found[f"arg{name}"] = tables.positions_of(np.maximum(indices, 0), pixels.shape.tolist())
    return found


# The function that finds each column. One that finds several columns comes before those of fewer.
_FINDERS: dict[str, Callable[[_Pixels], tables.Table]] = {
    "low": _boxes,
    "scatter": _scatters,
    "centre": _centres,
    "sum": _sums,
    "squares": _spreads,
    "moment": _moments,
    "argmin": functools.partial(_extremes, "min", True),
    "argmax": functools.partial(_extremes, "max", True),
    "min": functools.partial(_extremes, "min", False),
    "max": functools.partial(_extremes, "max", False),
}


@np.errstate(all="ignore")  # An absent label has the size 0.
def columns(
    step: Measure, numbering: Numbering, labels: np.ndarray, image: np.ndarray | None
) -> tables.Table:
    """Return those of the step's sums that pixels give one by one, for each row of a numbering."""
    pixels = _Pixels(numbering, labels, image, step.frame_of(labels.shape))
    found = {"label": numbering.names, "size": numbering.sizes}
    for name, find in _FINDERS.items():
        if name in step.sums and name not in found:
            found |= find(pixels)
    return found
