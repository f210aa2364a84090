"""Where the objects of neighbouring chunks meet: on faces, edges and corners."""

from typing import Any, NamedTuple

import numpy as np

from gpumorph.backend.chunked import faces
from gpumorph.backend.chunked.faces import FaceKey, Place
from gpumorph.planning.objects.step import Objects
from gpumorph.scratch import File


class ChunkFaces(NamedTuple):
    """A chunk's slabs at both ends of each axis that is cut or wraps."""

    shape: tuple[int, ...]
    reach: Place
    labels: dict[FaceKey, Any]  # the chunk's own numbers of its objects, from 1
    values: dict[FaceKey, Any]  # the pixels' bits, as signed integers

    def move_into(self, files: File) -> None:
        """Put a file in place of each slab, which then takes no memory until a seam needs it."""
        for kind, slabs in enumerate((self.labels, self.values)):
            for key, slab in slabs.items():
                slabs[key] = files.member(kind, *key)
                slabs[key].write(slab)

    def piece(self, direction: Place) -> tuple[np.ndarray, np.ndarray]:
        """Return the labels and values that the neighbour in this direction can see."""
        key, part = faces.seen_from(direction, self.reach)
        labels, values = (
            slab.values() if isinstance(slab, File) else slab
            for slab in (self.labels[key], self.values[key])
        )
        return labels[part], values[part]


class Seam(NamedTuple):
    """What touches across the cut between two chunks. Each field has distinct rows of two."""

    # A label of the first chunk, and a label of the second that is part of the same object.
    joined: np.ndarray
    # Only for "fill": the label of a set of zeros in the first chunk, and a value beside it in the
    # second.
    around_first: np.ndarray
    # The same for the second chunk's sets of zeros.
    around_second: np.ndarray


def seam(step: Objects, direction: Place, first: ChunkFaces, second: ChunkFaces) -> Seam:
    """Compare a chunk with its neighbour in a direction."""
    first_labels, first_values = first.piece(direction)
    second_labels, second_values = second.piece(faces.opposite(direction))

    # For each offset of the window, position x of the first piece sees x + shift of the second.
    # That lies within the second piece for x from the start to before the end.
    shifts = step.offsets - np.multiply(direction, first.reach)
    starts = np.maximum(-shifts, 0)
    ends = np.minimum(first_labels.shape, second_labels.shape - shifts)
    overlapping = (starts < ends).all(axis=1)

    no_pairs = np.empty((0, 2), np.int64)
    joined = [no_pairs]
    around_first = [no_pairs]
    around_second = [no_pairs]
    for n in np.flatnonzero(overlapping):
        here = tuple(map(slice, starts[n], ends[n]))
        there = tuple(map(slice, starts[n] + shifts[n], ends[n] + shifts[n]))
        labels_here = first_labels[here]
        labels_there = second_labels[there]
        is_object_here = labels_here != 0
        is_object_there = labels_there != 0

        touching = is_object_here & is_object_there
        if step.members == "values":
            touching &= first_values[here] == second_values[there]
        joined.append(_pairs(labels_here, labels_there, touching))

        if step.operation == "fill":
            only_here = is_object_here & ~is_object_there
            only_there = is_object_there & ~is_object_here
            around_first.append(_pairs(labels_here, second_values[there], only_here))
            around_second.append(_pairs(labels_there, first_values[here], only_there))
    return Seam(_distinct(joined), _distinct(around_first), _distinct(around_second))


def _pairs(first: np.ndarray, second: np.ndarray, where: np.ndarray) -> np.ndarray:
    """Return rows of the two arrays' entries at the chosen pixels, without immediate repeats."""
    return _unrepeated(np.column_stack([first[where], second[where]]).astype(np.int64))


def _unrepeated(pairs: np.ndarray) -> np.ndarray:
    """Drop each row that equals the row before it."""
    is_new = np.ones(len(pairs), bool)
    is_new[1:] = (pairs[1:] != pairs[:-1]).any(axis=1)
    return pairs[is_new]


def _distinct(parts: list[np.ndarray]) -> np.ndarray:
    """Return the distinct rows of several arrays of pairs."""
    pairs = np.concatenate(parts)
    return _unrepeated(pairs[np.lexsort(pairs.T)])
