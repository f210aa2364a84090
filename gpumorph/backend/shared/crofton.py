"""Surfaces by Crofton's formula, from how often the lines of the grid leave each object.

A surface is proportional to the area of its shadow, averaged over all directions, where a shadow
counts as often as a line through it leaves the object. Here the directions are those from a pixel
to its neighbours, and each stands for all the directions that are nearer to it than to any other.
"""

import functools
import itertools
import math

import numpy as np

from gpumorph import caches

Vector = tuple[float, ...]

# A surface over its mean shadow, by the rank. A disk gives 2 pi r / 2 r, and a ball 4 pi / pi.
_SURFACE_PER_SHADOW = {2: math.pi, 3: 4.0}

# The part of the sphere in which no coordinate is negative, by its corners.
_OCTANT: list[Vector] = [(1.0, 0.0, 0.0), (0.0, 1.0, 0.0), (0.0, 0.0, 1.0)]
_KEPT = 16  # samplings


@functools.cache
def directions(rank: int) -> tuple[tuple[int, ...], ...]:
    """Return the steps to the neighbours that follow a pixel in C order, in that order."""
    steps = tuple(itertools.product((-1, 0, 1), repeat=rank))
    return steps[len(steps) // 2 + 1 :]


def surfaces(exits: np.ndarray, sampling: Vector) -> np.ndarray:
    """Return each label's surface, from its count of exits in each of the `directions`."""
    return (exits * _surface_per_exit(sampling)).sum(axis=1)


@caches.bounded(_KEPT)
def _surface_per_exit(sampling: Vector) -> np.ndarray:
    rank = len(sampling)
    steps = np.abs(directions(rank)) * sampling
    # Each pixel lies on one line of a direction, so a line's shadow times its step is one pixel.
    shadows = [math.prod(sampling) / math.hypot(*step) for step in steps]
    return _SURFACE_PER_SHADOW[rank] * shares(sampling) * shadows


def shares(sampling: Vector) -> np.ndarray:
    """Return, for each of the `directions`, the share of all directions that are nearest to it.

    The grid is its own mirror image along each axis, so one quadrant or octant tells all.
    """
    rank = len(sampling)
    unsigned = [tuple(map(abs, step)) for step in directions(rank)]

    parts: dict[tuple[int, ...], float] = {}  # of the quadrant or the octant
    if rank == 2:
        down, across = sampling
        # An axis has half of the angle to the diagonal, out of the quadrant's pi / 2.
        parts[0, 1] = math.atan2(down, across) / math.pi
        parts[1, 0] = math.atan2(across, down) / math.pi
        parts[1, 1] = 0.5
    else:
        units = {step: _unit(tuple(np.multiply(step, sampling).tolist())) for step in unsigned}
        octant = _area(_OCTANT)
        parts = {step: _area(_cell(own, [*units.values()])) / octant for step, own in units.items()}

    # Directions that are mirror images of each other divide their part.
    return np.array([parts[step] / unsigned.count(step) for step in unsigned])


def _cell(own: Vector, units: list[Vector]) -> list[Vector]:
    """Return the corners of the part of the octant that is nearer to `own` than to other units."""
    corners = _OCTANT
    for other in units:
        if other != own:
            corners = _clipped(corners, tuple(a - b for a, b in zip(own, other, strict=True)))
    return corners


def _clipped(corners: list[Vector], normal: Vector) -> list[Vector]:
    """Return the part of a spherical polygon that is on the side to which `normal` points."""
    kept = []
    for start, end in itertools.pairwise([*corners, *corners[:1]]):
        before = _dot(start, normal)
        after = _dot(end, normal)
        if before >= 0:
            kept.append(start)
        if min(before, after) < 0 < max(before, after):
            of_start = after / (after - before)
            of_end = before / (before - after)
            crossing = (of_start * a + of_end * b for a, b in zip(start, end, strict=True))
            kept.append(_unit(tuple(crossing)))
    return kept


def _area(corners: list[Vector]) -> float:
    """Return the area of a convex polygon on the unit sphere, as that of a fan of triangles."""
    area = 0.0
    for b, c in itertools.pairwise(corners[1:]):
        a = corners[0]
        # This is Van Oosterom and Strackee's formula for a solid angle.
        volume = abs(np.linalg.det([a, b, c]))
        area += 2 * math.atan2(volume, 1 + _dot(a, b) + _dot(b, c) + _dot(c, a))
    return area


def _dot(first: Vector, second: Vector) -> float:
    return sum(a * b for a, b in zip(first, second, strict=True))


def _unit(vector: Vector) -> Vector:
    length = math.hypot(*vector)
    return tuple(part / length for part in vector)
