"""Maurer's transform, line by line. The order of each float operation is part of the result."""

import math
from typing import Any, NamedTuple

import numpy as np

from gpumorph.backend.shared import maurer
from gpumorph.planning.distance.maurer import Maurer


class _Site(NamedTuple):
    """A zero, as a line sees it."""

    position: int  # along the line
    square: float  # of its distance from the line
    pixel: int  # its flat index


def run(step: Maurer, operands: list[np.ndarray], out: np.ndarray | None) -> Any:
    return maurer.transform(step, operands[0], _sweep)


def _sweep(squares: np.ndarray, nearest: np.ndarray, axis: int, spacing: float) -> None:
    indices = nearest.reshape(squares.shape) if nearest.size else np.zeros(squares.shape, int)
    squares = np.moveaxis(squares, axis, -1)
    indices = np.moveaxis(indices, axis, -1)
    for line in np.ndindex(squares.shape[:-1]):
        _sweep_line(squares[line], indices[line], spacing)


def _sweep_line(squares: np.ndarray, indices: np.ndarray, spacing: float) -> None:
    sites: list[_Site] = []
    for site in map(_Site, range(len(squares)), squares.tolist(), indices.tolist()):
        if math.isfinite(site.square):
            while len(sites) > 1 and _is_hidden(sites[-2], sites[-1], site, spacing):
                sites.pop()
            sites.append(site)

    def square(site: _Site, position: int) -> float:
        along = (site.position - position) * spacing
        return site.square + along * along

    sites.reverse()
    for position in range(len(squares)) if sites else ():
        while len(sites) > 1 and square(sites[-2], position) < square(sites[-1], position):
            sites.pop()
        squares[position] = square(sites[-1], position)
        indices[position] = sites[-1].pixel


def _is_hidden(first: _Site, middle: _Site, last: _Site, spacing: float) -> bool:
    """Tell whether the other two sites leave no part of the line to the middle one."""
    a = (middle.position - first.position) * spacing
    b = (last.position - middle.position) * spacing
    c = a + b
    return not c * middle.square - b * first.square - a * last.square - a * b * c <= 0
