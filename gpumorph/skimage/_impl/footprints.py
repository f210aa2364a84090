"""scikit-image's footprints: arrays, or sequences of pairs of an array and its repeats."""

import collections
import numbers
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from gpumorph import arrays, libraries
from gpumorph.dropins.declaration import NO_QUICKER
from gpumorph.footprints import masks, shapes
from gpumorph.ndimage.grey import maximum_filter
from gpumorph.skimage._impl import differences, spheres
from gpumorph.skimage._impl.conventions import deprecated

_FOOTPRINT = differences.MORPHOLOGY.but(never_taken=NO_QUICKER)


def is_sequence(footprint: Any) -> bool:
    if hasattr(footprint, "ndim"):
        return False
    if not isinstance(footprint, Sequence):
        raise ValueError("footprint must be either an ndarray or Sequence")
    for pair in footprint:
        is_pair = isinstance(pair, Sequence) and len(pair) == 2 and hasattr(pair[0], "ndim")
        if not (is_pair and isinstance(pair[1], numbers.Integral)):
            raise ValueError(
                "each element of a footprint sequence must be an array and its repeats"
            )
    return True


def _unknown(decomposition: Any) -> ValueError:
    return ValueError(f"Unrecognized decomposition: {decomposition}")


def _offsets(radius: float, rank: int) -> list[np.ndarray]:
    """Return the offsets from the middle along each axis, as arrays that broadcast."""
    masks.check_cells([int(2 * radius + 1)] * rank)
    return np.meshgrid(*[np.arange(-radius, radius + 1)] * rank, sparse=True, indexing="ij")  # type: ignore[return-value]


@_FOOTPRINT
def footprint_rectangle(
    shape: Sequence[int], *, dtype: DTypeLike = np.uint8, decomposition: str | None = None
) -> Any:
    """Return a box of any rank, whole or as "separable" lines or a "sequence" of small boxes.

    Examples
    --------
    >>> morphology.footprint_rectangle((1, 3))
    array([[1, 1, 1]], dtype=uint8)
    """
    rank = len(shape)

    def line(axis: int, length: int) -> tuple[np.ndarray, int]:
        masks.check_cells([int(length)])
        return np.ones([length if other == axis else 1 for other in range(rank)], dtype), 1

    if decomposition == "sequence" and not all(length % 2 for length in shape):
        message = "decomposition='sequence' is only supported for uneven footprints, falling back"
        warnings.warn(f"{message} to decomposition='separable'", stacklevel=2)
        decomposition = "separable"
    if decomposition is None:
        masks.check_cells([*map(int, shape)])
        return np.ones(shape, dtype)
    if decomposition == "separable":
        return tuple(map(line, range(rank), shape))
    if decomposition != "sequence":
        raise _unknown(decomposition)
    # Boxes of 3 make up the shortest side, and a line lengthens each longer side.
    least = min(shape)
    lines = (line(axis, length - least + 1) for axis, length in enumerate(shape) if length > least)
    return ((np.ones((3,) * rank, dtype), least // 2), *lines)


@_FOOTPRINT
@deprecated("0.25", "0.27", "footprint_rectangle")
def square(width: int, dtype: DTypeLike = np.uint8, *, decomposition: str | None = None) -> Any:
    """Return a square, as `footprint_rectangle` does."""
    return footprint_rectangle((width, width), dtype=dtype, decomposition=decomposition)


@_FOOTPRINT
@deprecated("0.25", "0.27", "footprint_rectangle")
def rectangle(
    nrows: int, ncols: int, dtype: DTypeLike = np.uint8, *, decomposition: str | None = None
) -> Any:
    """Return a rectangle, as `footprint_rectangle` does."""
    return footprint_rectangle((nrows, ncols), dtype=dtype, decomposition=decomposition)


@_FOOTPRINT
@deprecated("0.25", "0.27", "footprint_rectangle")
def cube(width: int, dtype: DTypeLike = np.uint8, *, decomposition: str | None = None) -> Any:
    """Return a cube, as `footprint_rectangle` does."""
    return footprint_rectangle((width,) * 3, dtype=dtype, decomposition=decomposition)


def _diamond(radius: int, rank: int, dtype: DTypeLike, decomposition: str | None) -> Any:
    if decomposition is None:
        return np.asarray(sum(map(np.abs, _offsets(radius, rank))) <= radius, dtype)
    if decomposition != "sequence":
        raise _unknown(decomposition)
    return ((_diamond(1, rank, dtype, None), radius),)


@_FOOTPRINT
def diamond(radius: int, dtype: DTypeLike = np.uint8, *, decomposition: str | None = None) -> Any:
    """Return the cells of a plane within a city-block distance.

    Examples
    --------
    >>> morphology.diamond(1).tolist()
    [[0, 1, 0], [1, 1, 1], [0, 1, 0]]
    """
    return _diamond(radius, 2, dtype, decomposition)


@_FOOTPRINT
def octahedron(
    radius: int, dtype: DTypeLike = np.uint8, *, decomposition: str | None = None
) -> Any:
    """Return the cells of a volume within a city-block distance.

    Examples
    --------
    >>> int(morphology.octahedron(1).sum())
    7
    """
    return _diamond(radius, 3, dtype, decomposition)


def _sphere(
    radius: Any, rank: int, dtype: DTypeLike, strict: bool, decomposition: str | None
) -> Any:
    if decomposition is None:
        squares = sum(offset**2 for offset in _offsets(radius, rank))
        limit = radius + (0.0 if strict else 0.5)
        return np.asarray(squares <= limit**2, dtype)
    if decomposition == "crosses" and rank == 2:
        return _crosses(_sphere(radius, rank, dtype, strict, None))
    if decomposition != "sequence":
        raise _unknown(decomposition)
    if radius == 1:
        return ((_sphere(1, rank, dtype, False, None), 1),)
    return spheres.sequence(radius, rank, dtype)


@_FOOTPRINT
def disk(
    radius: float,
    dtype: DTypeLike = np.uint8,
    *,
    strict_radius: bool = True,
    decomposition: str | None = None,
) -> Any:
    """Return a disk, whole or as a "sequence" of small footprints or as "crosses".

    Examples
    --------
    >>> int(morphology.disk(2).sum())
    13
    """
    return _sphere(radius, 2, dtype, strict_radius, decomposition)


@_FOOTPRINT
def ball(
    radius: float,
    dtype: DTypeLike = np.uint8,
    *,
    strict_radius: bool = True,
    decomposition: str | None = None,
) -> Any:
    """Return a ball, whole or as a "sequence" of small footprints.

    Examples
    --------
    >>> int(morphology.ball(2).sum())
    33
    """
    return _sphere(radius, 3, dtype, strict_radius, decomposition)


def _crosses(cells: np.ndarray) -> tuple[tuple[np.ndarray, int], ...]:
    """Return a cross for each edge between the corners of a convex, symmetric shape."""
    quarter = cells[cells.shape[0] // 2 :, cells.shape[1] // 2 :] != 0
    heights = quarter.sum(axis=0)  # of each column
    # The outline has a corner at the middle column, and at the last column of each height.
    is_last_of_its_height = np.diff(heights, append=0) < 0
    corners: list[Any] = [0, *(x for x in np.flatnonzero(is_last_of_its_height) if x)]
    # An edge falls by so many rows, and runs over so many columns.
    edges = list(zip(-np.diff(heights[corners]), np.diff(corners), strict=True))
    rows_left = len(quarter) - 1 - sum(fall for fall, _ in edges)
    if rows_left > 0:
        edges.append((rows_left, 0))

    crosses = []
    for (fall, run), count in collections.Counter(edges).items():
        cross = np.zeros((2 * fall + 1, 2 * run + 1), np.uint8)
        cross[fall, :] = 1
        cross[:, run] = 1
        crosses.append((cross, count))
    return tuple(crosses)


@_FOOTPRINT
def ellipse(
    width: int, height: int, dtype: DTypeLike = np.uint8, *, decomposition: str | None = None
) -> Any:
    """Return an ellipse that reaches so far from its middle, whole or as "crosses".

    Examples
    --------
    >>> morphology.ellipse(2, 1).shape
    (3, 5)
    """
    masks.check_cells([int(2 * height + 1), int(2 * width + 1)])
    y, x = np.ogrid[-height : height + 1, -width : width + 1]
    cells = np.asarray((y / (height + 1)) ** 2 + (x / (width + 1)) ** 2 < 1, dtype)
    if decomposition not in (None, "crosses"):
        raise _unknown(decomposition)
    return _crosses(cells) if decomposition else cells


@_FOOTPRINT
def octagon(
    m: int, n: int, dtype: DTypeLike = np.uint8, *, decomposition: str | None = None
) -> Any:
    """Return an octagon with straight sides of m cells and slanted ones of n.

    Examples
    --------
    >>> morphology.octagon(3, 1).shape
    (5, 5)
    """
    if decomposition not in (None, "sequence"):
        raise _unknown(decomposition)
    if decomposition is None or max(m, n) <= 2:
        cells = np.asarray(shapes.octagon(m, n), dtype)
        return ((cells, 1),) if decomposition else cells
    if not m:  # This octagon has the same cells.
        m, n = 2, n - 1
    box = footprint_rectangle((m, m), dtype=dtype, decomposition="sequence") if m > 1 else ()
    return (*box, (diamond(1, dtype), n)) if n > 0 else tuple(box)


@_FOOTPRINT
def star(a: int, dtype: DTypeLike = np.uint8) -> np.ndarray:
    """Return a square of side 2a + 1 with a diamond laid over it.

    Examples
    --------
    >>> morphology.star(2).shape
    (7, 7)
    """
    y, x = map(np.abs, _offsets(a + a // 2, 2))
    return np.asarray((np.maximum(y, x) <= a) | (y + x <= a + a // 2), dtype)


@_FOOTPRINT
def footprint_from_sequence(footprints: Any) -> np.ndarray:
    """Return the one footprint that a sequence stands for.

    Examples
    --------
    >>> morphology.footprint_from_sequence([(np.ones(3), 2)])
    array([ True,  True,  True,  True,  True])
    """
    if not is_sequence(footprints):
        raise ValueError("expected a sequence of footprints")
    shape: Any = 1 + sum((np.array(part.shape) - 1) * count for part, count in footprints)
    masks.check_cells(shape.tolist())
    cells = np.zeros(shape, bool)
    cells[tuple(shape // 2)] = True
    for turn, (part, count) in enumerate(pad_footprint(footprints, pad_end=False)):
        # scikit-image applies the first part once even if it has no repeats.
        for _ in range(count if turn else max(count, 1)):
            cells = maximum_filter(cells, footprint=part)
    return cells


@_FOOTPRINT
def mirror_footprint(footprint: Any) -> Any:
    """Return a footprint or a sequence, reversed along each axis.

    Examples
    --------
    >>> morphology.mirror_footprint(np.array([1, 1, 0]))
    array([0, 1, 1])
    """
    if is_sequence(footprint):
        return tuple((mirror_footprint(part), count) for part, count in footprint)
    return footprint[(slice(None, None, -1),) * footprint.ndim]


@_FOOTPRINT
def pad_footprint(footprint: Any, *, pad_end: bool = True) -> Any:
    """Return a footprint or a sequence, with a blank slice added to each even axis.

    Examples
    --------
    >>> morphology.pad_footprint(np.array([1, 1]))
    array([1, 1, 0])
    """
    if is_sequence(footprint):
        return tuple((pad_footprint(part, pad_end=pad_end), count) for part, count in footprint)
    cells = libraries.to_host("footprint", footprint)
    extra = [1 - length % 2 for length in cells.shape]
    padded = np.pad(cells, [(0, more) if pad_end else (more, 0) for more in extra])
    return arrays.to_device(padded) if arrays.on_device(footprint) else padded
