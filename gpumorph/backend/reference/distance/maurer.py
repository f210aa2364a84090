"""Maurer's transform, line by line. The order of each float operation is part of the result."""

import math
from typing import NamedTuple

import numpy as np

from gpumorph.backend.shared import maurer
from gpumorph.planning.distance.maurer import Maurer


class _Site(NamedTuple):
    """A zero, as a line sees it."""

    position: int  # along the line
    square: float  # of its distance from the line
    pixel: int  # its flat index


def run(
    step: Maurer, operands: list[np.ndarray], out: np.ndarray | None
) -> np.ndarray | tuple[np.ndarray, np.ndarray]:
    return maurer.transform(step, operands[0], _sweep)


def _sweep(squares: np.ndarray, nearest: np.ndarray, axis: int, spacing: float) -> None:
    """Update `squares` and `nearest` in place, along every line of one axis."""
    indices = nearest.reshape(squares.shape) if nearest.size else np.zeros(squares.shape, int)
    squares = np.moveaxis(squares, axis, -1)
    indices = np.moveaxis(indices, axis, -1)
    for line in np.ndindex(squares.shape[:-1]):
        _sweep_line(squares[line], indices[line], spacing)


def _sweep_line(squares: np.ndarray, indices: np.ndarray, spacing: float) -> None:
    """Replace each squared distance by the least that any site on the line offers."""
    sites: list[_Site] = []
    for site in map(_Site, range(len(squares)), squares.tolist(), indices.tolist()):
        if math.isfinite(site.square):
            while len(sites) > 1 and _is_hidden(sites[-2], sites[-1], site, spacing):
                sites.pop()
            sites.append(site)
    if not sites:
        return

    def square(site: _Site, position: int) -> float:
        along = (site.position - position) * spacing
        return site.square + along * along

    # The current site is the last of the list. It gives way to a site that is strictly nearer.
    sites.reverse()
    for position in range(len(squares)):
        while len(sites) > 1 and square(sites[-2], position) < square(sites[-1], position):
            sites.pop()
        squares[position] = square(sites[-1], position)
        indices[position] = sites[-1].pixel


def _is_hidden(first: _Site, middle: _Site, last: _Site, spacing: float) -> bool:
    """Tell whether the other two sites leave no part of the line to the middle one."""
    left = (middle.position - first.position) * spacing
    right = (last.position - middle.position) * spacing
    span = left + right
    excess = span * middle.square - right * first.square - left * last.square - left * right * span
    return not excess <= 0  # This differs from `excess > 0` if an overflow has made a NaN.
