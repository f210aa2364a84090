"""The named footprints."""

import functools
import itertools
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from gpumorph import arrays, libraries, validation
from gpumorph.footprints import masks
from gpumorph.footprints.footprint import Footprint

# Keeps a cell that lies on an ellipsoid's surface inside it, however the sum rounds.
TOLERANCE = 1e-12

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
        return _within((r, r), lambda x, _: x * x, r * r, f"disk({r})")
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
    return _within((r, r, r), lambda x, _: x * x, r * r, f"ball({r})")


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
    return _within((r,) * ndim, lambda x, _: np.abs(x), r, name)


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
    inset = np.minimum(np.arange(size), np.arange(size)[::-1])
    return Footprint._build((size, size), None, inset[:, None] >= n - inset, name=name)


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
    exact = [validation.finite("each radius", radius, 0) for radius in radii]
    reach = [math.floor(min(radius, masks.MAX_CELLS) * (1 + TOLERANCE / 2)) for radius in exact]
    name = f"ellipsoid({', '.join(f'{radius:.15g}' for radius in exact)})"
    return _within(reach, lambda x, axis: (x / (exact[axis] or 1)) ** 2, 1 + TOLERANCE, name)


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
    steep = 45 < angle % 180 < 135
    slope = -math.tan(math.radians(90 - angle % 180 if steep else angle % 180))
    rise = math.floor(abs(slope) * (length // 2) + 0.5 + 1e-9)
    if rise == 0:
        return Footprint._build((length, 1) if steep else (1, length), name=name)
    masks.check_cells((length, 2 * rise))
    along = np.arange(length) - length // 2
    # The margin makes an exact half round away from zero although tan is inexact.
    across = np.copysign(np.floor(np.abs(slope * along) + 0.5 + 1e-9), slope * along).astype(int)
    return _from_offsets(np.stack((along, across) if steep else (across, along), axis=1), name)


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
    origin = tuple(abs(part) * (count // 2 if part > 0 else (count - 1) // 2) for part in step)
    if math.prod(shape) == count:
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
    return _within((1,) * ndim, lambda x, _: np.abs(x), min(connectivity, ndim), name)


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


def _within(
    reach: Sequence[int], term: Callable[[np.ndarray, int], np.ndarray], limit: float, name: str
) -> Footprint:
    """Return the offsets whose `term(offset, axis)`, summed over the axes, is at most `limit`."""
    shape = tuple(2 * r + 1 for r in reach)
    masks.check_cells(shape)
    *leading, last = np.ix_(*(term(np.arange(-r, r + 1), axis) for axis, r in enumerate(reach)))
    # Comparing by broadcast keeps the only full-size array a bool one.
    room = np.asarray(limit - sum(leading))
    if last.dtype.kind == "i" and limit < 2**27:  # Narrow integers compare faster.
        last = last.astype(np.int32)
        room = room.astype(np.int32)
    return Footprint._build(shape, None, last <= room, name=name)


def _from_offsets(offsets: np.ndarray, name: str) -> Footprint:
    low = offsets.min(axis=0)
    shape = tuple((offsets.max(axis=0) - low + 1).tolist())
    masks.check_cells(shape)
    mask = np.zeros(shape, bool)
    mask[tuple((offsets - low).T)] = True
    return Footprint._build(shape, tuple((-low).tolist()), mask, name=name)


@functools.lru_cache(maxsize=64)
def _roundest_edges(r: int, sides: int) -> tuple[int, int, int]:
    """Return the number of steps in the straight, diagonal and knight's-move edges."""
    angles = np.linspace(0, np.pi / 4, 46)
    normals = np.stack([np.sin(angles), np.cos(angles)])
    widths = np.array([np.abs(np.array(steps) @ normals).sum(axis=0) for steps in _POLYGON_STEPS])
    # Steps per unit of radius in the ideal polygon; whole numbers near them are tried.
    diagonal, knight = (0.586, 0.0) if sides == 8 else (0.229, 0.178)
    near = range(-2, 3)
    candidates = [(2 * r, 0, 0)]
    for d, k in itertools.product(near, near if knight else [0]):
        edges = round(diagonal * r) + d, round(knight * r) + k
        straight = 2 * r - 2 * edges[0] - 6 * edges[1]
        if min(edges) >= 0 and straight >= 2:  # Without straight edges, the sum has holes.
            candidates.append((straight, *edges))
    return min(candidates, key=lambda edges: ((np.array(edges) @ widths - 2 * r) ** 2).sum())


def _polygon(edges: tuple[int, int, int], name: str) -> Footprint:
    mask = np.ones((1, 1), bool)
    for count, steps in zip(edges, _POLYGON_STEPS, strict=True):
        for step in steps:
            mask = masks.sweep(mask, step, count + 1)
    return Footprint._build(mask.shape, None, mask, name=name)
