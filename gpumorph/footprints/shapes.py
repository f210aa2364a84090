"""The named footprints."""

import functools
import itertools
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from gpumorph import arrays, libraries, validation
from gpumorph.footprints import masks
from gpumorph.footprints.footprint import Footprint

# Keeps a cell that lies on an ellipsoid's surface inside it, however the sum rounds.
TOLERANCE = 1e-12

# Makes an exact half round away from zero in `line`, although the tangent is inexact.
_ROUNDING_MARGIN = 1e-9

# Below this limit, `_within` can compare in int32 with no overflow.
_MAX_NARROW_LIMIT = 2**27


class _Edges(NamedTuple):
    """The number of steps in each kind of edge of a polygon."""

    straight: int
    diagonal: int
    knight: int  # a knight's move


# A polygon is a sum of lines. These are the lines' steps, for each field of `_Edges`.
_POLYGON_STEPS = (
    ((0, 1), (1, 0)),
    ((1, 1), (1, -1)),
    ((1, 2), (2, 1), (1, -2), (2, -1)),
)


@libraries.not_compiled
def box(*sizes: int | Sequence[int]) -> Footprint:
    """Return a full rectangle of any rank. It is never stored densely.

    Parameters
    ----------
    *sizes : int
        The number of cells along each axis, or one sequence of them.

    Returns
    -------
    Footprint

    Examples
    --------
    >>> print(gm.box(2, 3))
    box(2, 3)
    # # #
    # @ #
    """
    if len(sizes) == 1 and np.ndim(sizes[0]) == 1:
        sizes = tuple(sizes[0])  # type: ignore[arg-type]
    _check_rank("the number of sizes", len(sizes))
    shape = tuple(validation.integer("each size of a box", size, 1) for size in sizes)
    return Footprint._build(shape, name=f"box({', '.join(map(str, shape))})")


@libraries.not_compiled
def disk(r: float, sides: int | None = None) -> Footprint:
    """Return the cells within distance `r` of the origin, or a polygon close to them.

    Parameters
    ----------
    r : number
        The radius. It must be whole for a polygon.
    sides : {None, 8, 16}
        A polygon with this many sides that spans ``2 * r + 1`` cells on both axes. It is a sum
        of lines, so its cost does not grow with the radius.

    Returns
    -------
    Footprint

    Examples
    --------
    >>> print(gm.disk(2))
    disk(2)
    . . # . .
    . # # # .
    # # @ # #
    . # # # .
    . . # . .
    """
    r = _radius(r)
    if sides is None and isinstance(r, float):
        return ellipsoid(r, r)
    r = validation.integer("r", r, 0)
    if sides is None:
        return _within((r, r), _square, r * r, f"disk({r})")
    if validation.integer("sides", sides) not in (8, 16):
        raise ValueError(f"sides must be None, 8 or 16, got {sides!r}")
    masks.check_cells((2 * r + 1,) * 2)
    return _polygon(_roundest_edges(r, sides), f"disk({r}, sides={sides})")


@libraries.not_compiled
def ball(r: float) -> Footprint:
    """Return the cells of a volume within distance `r` of the origin.

    Parameters
    ----------
    r : number
        The radius.

    Returns
    -------
    Footprint

    Examples
    --------
    >>> int(np.sum(np.asarray(gm.ball(1))))
    7
    """
    r = _radius(r)
    if isinstance(r, float):
        return ellipsoid(r, r, r)
    return _within((r, r, r), _square, r * r, f"ball({r})")


@libraries.not_compiled
def diamond(r: float, ndim: int = 2) -> Footprint:
    """Return the cells within city-block distance `r` of the origin.

    Parameters
    ----------
    r : number
        The radius.
    ndim : int
        The number of axes.

    Returns
    -------
    Footprint

    Examples
    --------
    >>> gm.diamond(1) == gm.neighborhood(2, 1)
    True
    """
    r = math.floor(_radius(r))
    ndim = _check_rank("ndim", ndim)
    name = f"diamond({r})" if ndim == 2 else f"diamond({r}, ndim={ndim})"
    return _within((r,) * ndim, _absolute, r, name)


@libraries.not_compiled
def octagon(m: int, n: int) -> Footprint:
    """Return an octagon with the same cells as scikit-image's.

    Parameters
    ----------
    m : int
        The length of the horizontal and vertical sides.
    n : int
        The height and width of the slanted sides.

    Returns
    -------
    Footprint

    Examples
    --------
    >>> print(gm.octagon(3, 1))
    octagon(3, 1)
    . # # # .
    # # # # #
    # # @ # #
    # # # # #
    . # # # .
    """
    m = validation.integer("m", m, 0)
    n = validation.integer("n", n, 0)
    if m == n == 0:
        raise ValueError("octagon(0, 0) is empty; m or n must be at least 1")
    name = f"octagon({m}, {n})"
    if m == 0:  # The slanted sides cross over, which leaves two cells on each straight side.
        m = 2
        n = n - 1
    if n == 0:
        return Footprint._build((m, m), name=name)

    size = m + 2 * n
    masks.check_cells((size, size))
    # A cell is in if its distances from the nearer edge along each axis add up to n or more.
    inset = np.minimum(np.arange(size), np.arange(size)[::-1])
    mask = inset[:, None] >= n - inset
    return Footprint._build((size, size), mask=mask, name=name)


@libraries.not_compiled
def ellipsoid(*radii: float) -> Footprint:
    """Return the offsets with ``sum((offset / radius) ** 2) <= 1 + 1e-12``, in any rank.

    Parameters
    ----------
    *radii : float
        The radius along each axis. 0 leaves a single layer.

    Returns
    -------
    Footprint

    Examples
    --------
    >>> print(gm.ellipsoid(1, 2.5))
    ellipsoid(1, 2.5)
    . . # . .
    # # @ # #
    . . # . .
    """
    _check_rank("the number of radii", len(radii))
    checked = [validation.finite("each radius", radius, 0) for radius in radii]
    name = f"ellipsoid({', '.join(f'{radius:.15g}' for radius in checked)})"
    # The tolerance applies to squares, so half of it applies to a radius. A radius is capped only
    # to keep the product finite, and `_within` refuses so large a mask.
    reach = [math.floor(min(radius, masks.MAX_CELLS) * (1 + TOLERANCE / 2)) for radius in checked]

    def term(offsets: np.ndarray, axis: int) -> np.ndarray:
        radius = checked[axis] or 1  # With a radius of 0 the only offset is 0.
        return (offsets / radius) ** 2

    return _within(reach, term, 1 + TOLERANCE, name)


@libraries.not_compiled
def line(length: int, angle: float) -> Footprint:
    """Return a 2-D line with one cell for each step along its longer axis.

    Parameters
    ----------
    length : int
        The number of cells.
    angle : float
        Degrees, anticlockwise as displayed: 0 is horizontal and 45 rises to the right.

    Returns
    -------
    Footprint

    Examples
    --------
    >>> print(gm.line(5, 20))
    line(5, 20)
    . . . . #
    . # @ # .
    # . . . .
    """
    length = validation.integer("length", length, 1)
    angle = validation.finite("angle", angle)
    name = f"line({length}, {angle:.15g})"

    # The slope is taken against the longer axis. It is negated because rows are numbered downward.
    angle %= 180
    is_steep = 45 < angle < 135
    slope = -math.tan(math.radians(90 - angle if is_steep else angle))
    rise = math.floor(abs(slope) * (length // 2) + 0.5 + _ROUNDING_MARGIN)
    if rise == 0:
        return Footprint._build((length, 1) if is_steep else (1, length), name=name)

    masks.check_cells((length, 2 * rise))
    along = np.arange(length) - length // 2
    exact = slope * along
    across = np.copysign(np.floor(np.abs(exact) + 0.5 + _ROUNDING_MARGIN), exact).astype(int)
    rows, columns = (along, across) if is_steep else (across, along)
    return _from_offsets(np.stack((rows, columns), axis=1), name)


@libraries.not_compiled
def periodic_line(count: int, step: Sequence[int]) -> Footprint:
    """Return the offsets ``(i - count // 2) * step`` for i below `count`.

    Parameters
    ----------
    count : int
        The number of cells.
    step : sequence of int
        The offset from one cell to the next, in any rank.

    Returns
    -------
    Footprint

    Examples
    --------
    >>> print(gm.periodic_line(3, (1, 2)))
    periodic_line(3, (1, 2))
    # . . . .
    . . @ . .
    . . . . #
    """
    count = validation.integer("count", count, 1)
    step = validation.integers("step", step)
    _check_rank("the length of step", len(step))
    if not any(step):
        raise ValueError(f"step must have an entry other than 0, got {step}")
    name = f"periodic_line({count}, {step})"

    shape = tuple(abs(part) * (count - 1) + 1 for part in step)
    steps_before = count // 2
    steps_after = (count - 1) // 2
    # Along an axis on which the step is negative, the mask starts at the line's last cell.
    origin = tuple(abs(part) * (steps_before if part > 0 else steps_after) for part in step)
    if math.prod(shape) == count:  # The line has no gaps, so it is a box.
        return Footprint._build(shape, origin, name=name)
    masks.check_cells(shape)
    mask = masks.sweep(np.ones((1,) * len(step), bool), step, count)
    return Footprint._build(shape, origin, mask, name=name)


@libraries.not_compiled
def neighborhood(ndim: int, connectivity: int) -> Footprint:
    """Return the origin and its neighbours, as ``scipy.ndimage.generate_binary_structure``.

    Parameters
    ----------
    ndim : int
        The number of axes.
    connectivity : int
        The most axes along which a neighbour differs: 1 is the cross, `ndim` or more the box.

    Returns
    -------
    Footprint

    Examples
    --------
    >>> print(gm.neighborhood(2, 1))
    neighborhood(2, 1)
    . # .
    # @ #
    . # .
    """
    ndim = _check_rank("ndim", ndim)
    connectivity = validation.integer("connectivity", connectivity, 1)
    name = f"neighborhood({ndim}, {connectivity})"
    return _within((1,) * ndim, _absolute, min(connectivity, ndim), name)


def _radius(value: Any) -> int | float:
    """Return a radius as an int if it is whole."""
    value = validation.scalar("r", value)
    if not isinstance(value, float | np.floating):
        return validation.integer("r", value, 0)
    radius = validation.finite("r", value, 0)
    return int(radius) if radius.is_integer() else radius


def _check_rank(name: str, rank: int) -> int:
    rank = validation.integer(name, rank)
    if not 1 <= rank <= arrays.MAX_RANK:
        raise ValueError(f"{name} must be from 1 to {arrays.MAX_RANK}, got {rank}")
    return rank


def _square(offsets: np.ndarray, _axis: int) -> np.ndarray:
    return offsets * offsets


def _absolute(offsets: np.ndarray, _axis: int) -> np.ndarray:
    return np.abs(offsets)


def _within(
    reach: Sequence[int], term: Callable[[np.ndarray, int], np.ndarray], limit: float, name: str
) -> Footprint:
    """Return the offsets whose `term(offset, axis)`, summed over the axes, is at most `limit`."""
    shape = tuple(2 * r + 1 for r in reach)
    masks.check_cells(shape)
    terms = [term(np.arange(-r, r + 1), axis) for axis, r in enumerate(reach)]
    *leading, last = np.ix_(*terms)

    # Compare the last axis's terms with what the other axes leave of the limit. Then the only array
    # of the full shape is the mask itself.
    remaining = np.asarray(limit - sum(leading))
    if last.dtype.kind == "i" and limit < _MAX_NARROW_LIMIT:  # Narrow integers compare faster.
        last = last.astype(np.int32)
        remaining = remaining.astype(np.int32)
    return Footprint._build(shape, mask=last <= remaining, name=name)


def _from_offsets(offsets: np.ndarray, name: str) -> Footprint:
    """Return the footprint with these offsets, one in each row. Their bounds must include 0."""
    low = offsets.min(axis=0)
    shape = tuple((offsets.max(axis=0) - low + 1).tolist())
    masks.check_cells(shape)
    mask = np.zeros(shape, bool)
    mask[tuple((offsets - low).T)] = True
    origin = tuple((-low).tolist())
    return Footprint._build(shape, origin, mask, name=name)


@functools.lru_cache(maxsize=64)
def _roundest_edges(r: int, sides: int) -> _Edges:
    """Return the edges of the polygon that spans ``2 * r + 1`` cells and is closest to a circle."""
    # What one step of each kind of edge adds to the polygon's width, in directions a degree apart.
    # By symmetry, the directions from 0 to 45 degrees stand for all.
    angles = np.linspace(0, np.pi / 4, 46)
    normals = np.stack([np.sin(angles), np.cos(angles)])
    widths = np.array([np.abs(np.array(steps) @ normals).sum(axis=0) for steps in _POLYGON_STEPS])

    def squared_error(edges: _Edges) -> float:
        return ((np.array(edges) @ widths - 2 * r) ** 2).sum()

    # The ideal polygon has so many steps per unit of radius. Whole numbers near them are tried.
    near = range(-2, 3)
    if sides == 8:
        diagonals = [round(0.586 * r) + change for change in near]
        knights = [0]
    else:
        diagonals = [round(0.229 * r) + change for change in near]
        knights = [round(0.178 * r) + change for change in near]

    candidates = [_Edges(straight=2 * r, diagonal=0, knight=0)]
    for diagonal, knight in itertools.product(diagonals, knights):
        # Along an axis, a step of the diagonals adds 2 to the width, and one of the knight's 6.
        straight = 2 * r - 2 * diagonal - 6 * knight
        # Without straight edges, the sum has holes.
        if diagonal >= 0 and knight >= 0 and straight >= 2:
            candidates.append(_Edges(straight, diagonal, knight))
    return min(candidates, key=squared_error)


def _polygon(edges: _Edges, name: str) -> Footprint:
    """Return the Minkowski sum of a line along each direction of the edges."""
    mask = np.ones((1, 1), bool)
    for count, steps in zip(edges, _POLYGON_STEPS, strict=True):
        for step in steps:
            mask = masks.sweep(mask, step, count + 1)
    return Footprint._build(mask.shape, mask=mask, name=name)
