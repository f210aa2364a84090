"""Where the objects of neighbouring chunks meet: on faces, edges and corners."""

from typing import NamedTuple

import numpy as np

from gpumorph.backend.chunked.faces import Place, side
from gpumorph.planning.objects.step import Objects


class ChunkFaces(NamedTuple):
    """A chunk's slabs on both ends of each axis that is cut, by the axis and the way."""

    shape: tuple[int, ...]
    reach: Place
    labels: dict[tuple[int, int], np.ndarray]
    values: dict[tuple[int, int], np.ndarray]  # their bits

    def piece(self, direction: Place) -> tuple[np.ndarray, np.ndarray]:
        """Return the labels and values that the neighbour in this direction can see."""
        face = next((axis, way) for axis, way in enumerate(direction) if way)
        part = tuple(map(side, direction, self.reach))
        return self.labels[face][part], self.values[face][part]


class Seam(NamedTuple):
    """Rows of a number from one chunk, and a number or a value from the other."""

    joined: np.ndarray
    around_first: np.ndarray  # The first chunk's sets of zeros, and the labels beside them
    around_second: np.ndarray


def seam(step: Objects, direction: Place, first: ChunkFaces, second: ChunkFaces) -> Seam:
    """Compare a chunk with its neighbour in a direction."""
    (mine, own) = first.piece(direction)
    (theirs, other) = second.piece(tuple(-w for w in direction))
    # The second piece starts here, counted from the first.
    shifts = step.offsets - np.multiply(direction, first.reach)
    starts = np.maximum(-shifts, 0)
    ends = np.minimum(mine.shape, theirs.shape - shifts)
    found: list[list[np.ndarray]] = [[np.empty((0, 2), np.int64)] for _ in Seam._fields]
    for n in np.flatnonzero((starts < ends).all(axis=1)):
        here = tuple(map(slice, starts[n], ends[n]))
        there = tuple(map(slice, starts[n] + shifts[n], ends[n] + shifts[n]))
        a = mine[here]
        b = theirs[there]
        x = own[here]
        y = other[there]
        same = x == y if step.members == "values" else True
        found[0].append(_pairs(a, b, (a != 0) & (b != 0) & same))
        if step.operation == "fill":
            found[1].append(_pairs(a, y, (a != 0) & (b == 0)))
            found[2].append(_pairs(b, x, (b != 0) & (a == 0)))
    return Seam(*(_distinct(np.concatenate(pairs)) for pairs in found))


def _pairs(first: np.ndarray, second: np.ndarray, where: np.ndarray) -> np.ndarray:
    return _unrepeated(np.column_stack([first[where], second[where]]).astype(np.int64))


def _unrepeated(pairs: np.ndarray) -> np.ndarray:
    return pairs[np.append(True, (pairs[1:] != pairs[:-1]).any(axis=1))[: len(pairs)]]


def _distinct(pairs: np.ndarray) -> np.ndarray:
    return _unrepeated(pairs[np.lexsort(pairs.T)])
